import { assert } from "../support/mod.ts";
import { soak } from "./soak.ts";

Deno.test("with ever new names, tracks, Workers, sessions and open spans, tables give up and count", async () => {
  const { ring, main } = await soak(14 * 35_000);
  assert.ok(ring.overwritten > 0 && ring.evicted > 0 && main.interceptors[0].evicted > 0);
  // Each step has eight spans and slices, and each of ten Workers 101.
  assert.equal(main.interceptors[0].exported, 8 * 35_000 + 10 * 101);
});
