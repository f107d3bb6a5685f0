/**
 * Times forms of trace point in turn, round after round, in one session: a file, a ring that has
 * wrapped, or both at once. It prints the median nanoseconds of each, as JSON.
 *
 * ```sh
 * deno run -A bench/probes/time_forms.ts ring slice counter
 * ```
 *
 * @module
 */

import { startTracing } from "../../mod.ts";
import { countEvents, expectAll, floor } from "../cases/case.ts";
import { type Form, forms, greetings } from "../cases/forms.ts";
import { Stopwatch } from "./stopwatch.ts";

const ROUNDS = 11, COUNT = 200_000;
/** More slices than the default ring holds. */
const RING_OF_SLICES = 2_500_000;

const [store, ...names] = Deno.args, dataSources = [greetings.name];
const file = store === "ring" ? undefined : await Deno.makeTempFile({ suffix: ".pftrace" });
const sessions = [await startTracing({ file, dataSources })];
if (store === "both") sessions.push(await startTracing({ dataSources }));

let written = 0;

function write({ work, events }: Form, count: number): void {
  work(count);
  written += events * count;
}

const flush = (): Promise<unknown> => Promise.all(sessions.map((session) => session.flush()));

if (store !== "file") write(forms.slice, RING_OF_SLICES);
await flush();
const stopwatch = new Stopwatch(COUNT), { work: readClocks } = await floor();
for (let round = 0; round < ROUNDS; round++) {
  for (const name of names) {
    await stopwatch.time("floor", () => readClocks(COUNT));
    await stopwatch.time(name, () => write(forms[name as keyof typeof forms], COUNT), flush);
  }
}

for (const [index, session] of sessions.entries()) {
  const { bytes, stats } = await session.stop(), isRing = file === undefined || index > 0;
  if (isRing && stats.overwritten === 0) throw new Error("The ring has not wrapped");
  expectAll(await countEvents(isRing ? bytes : file) + stats.overwritten, written);
}
if (file) await Deno.remove(file);
console.log(JSON.stringify(stopwatch.medians()));
