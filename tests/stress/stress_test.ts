import { assert, deno } from "../support/mod.ts";

Deno.test("under stress, every packet arrives whole and in order, or is counted", async () => {
  const { code, stdout, stderr } = await deno([
    "run",
    "-qA",
    import.meta.resolve("./stress.ts"),
    "2000000",
  ]).done;
  assert.equal(code, 0, stderr);
  assert.ok(JSON.parse(stdout).arrived >= 2_000_000);
});
