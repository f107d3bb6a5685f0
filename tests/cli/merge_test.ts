import { Buffer } from "node:buffer";
import { assert, openHealthy, runProgram, tempFolder } from "../support/mod.ts";
import { bytesField, fields } from "../support/wire.ts";
import { folderWith, SAMPLE } from "./sample.ts";
import { subito } from "./subito.ts";

Deno.test("merge puts processes on one timeline, whatever their clocks", async () => {
  using folder = tempFolder();
  // With FFI a process reads the kernel's clock. Without it, its clock starts when it does.
  const processes = { first: ["-RW"], second: ["-A"], third: ["-RW"] };
  for (const [name, flags] of Object.entries(processes)) {
    await runProgram(
      folder,
      `await startTracing({ file: "${name}.pftrace" });
      const app = category("app");
      await app.span("${name}", () => app.scope("Step", () => app.counter("n", 1)));`,
      { flags },
    );
  }
  const files = ["third.pftrace", "first.pftrace", "second.pftrace"];
  const { code, stderr } = await subito(folder, ["merge", ...files, "-o", "all.pftrace"]);
  assert.deepEqual([code, stderr], [0, ""]);
  const trace = await openHealthy(folder.file("all.pftrace"));
  assert.deepEqual(trace.names(), ["first", "Step", "second", "Step", "third", "Step"]);
  assert.equal(trace.value("select count(distinct track_id) from counter"), 3);
  assert.equal(
    trace.value(
      "select count(distinct upid) from slice join thread_track t on t.id = track_id join thread using (utid)",
    ),
    3,
  );
  const wallTime = "select to_realtime(ts), dur from slice where name = 'third'";
  const [[merged, duration]] = trace.rows(wallTime);
  const [[alone, ownDuration]] = (await openHealthy(folder.file("third.pftrace"))).rows(wallTime);
  assert.ok(Math.abs(Number(merged - alone)) < 1e6);
  assert.equal(duration, ownDuration);
});

Deno.test("traces with the very same ids do not clash, and the output may replace an input", async () => {
  using folder = folderWith();
  await subito(folder, ["merge", "t.pftrace", "-", "-o", "t.pftrace"], { stdin: SAMPLE });
  const merged = await openHealthy(folder.file("t.pftrace")), one = await openHealthy(SAMPLE);
  for (
    const sql of [
      "select count(*) from slice where depth = 0 and dur >= 0",
      "select count(distinct track_id) from slice",
      "select count(distinct track_id) from counter",
      "select count(*) from flow",
      "select count(*) from process where pid > 0",
    ]
  ) assert.equal(merged.value(sql), 2 * one.value(sql), sql);
  const { slices } = JSON.parse((await subito(folder, ["summary", "--json", "t.pftrace"])).stdout);
  assert.partialDeepStrictEqual(slices[0], { name: "Frame", count: 20, totalNs: 200e6 });
});

Deno.test("a merged trace has lost nothing only if each of its parts says so", async () => {
  using folder = folderWith();
  const packets = fields(SAMPLE, 1).slice(0, -1).map((packet) => bytesField(1, packet));
  Deno.writeFileSync(folder.file("cut.pftrace"), Buffer.concat(packets));
  const saysSo = async (...parts) => {
    await subito(folder, ["merge", ...parts, "-o", "all.pftrace"]);
    await openHealthy(folder.file("all.pftrace"));
    return (await subito(folder, ["summary", "all.pftrace"])).stdout.includes("Nothing was lost");
  };
  assert.equal(await saysSo("t.pftrace", "t.pftrace"), true);
  assert.equal(await saysSo("cut.pftrace", "t.pftrace"), false);
  assert.equal(await saysSo("t.pftrace", "cut.pftrace"), false);
});
