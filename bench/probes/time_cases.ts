/**
 * Times cases in turn, round after round, in a process of its own. It prints the median
 * nanoseconds of each, as JSON.
 *
 * ```sh
 * deno run -A bench/probes/time_cases.ts 500000 floor scope withArguments
 * ```
 *
 * @module
 */

import { type Case, floor, runRound } from "../cases/case.ts";
import { apiSpan } from "../cases/otel.ts";
import * as peers from "../cases/peers.ts";
import * as tracePoints from "../cases/trace_points.ts";
import { median } from "../statistics.ts";

const ROUNDS = 9;

const cases: Record<string, Case> = { floor, apiSpan, ...peers, ...tracePoints };
const count = Number(Deno.args[0]), names = Deno.args.slice(1);
const times = names.map((): number[] => []);
for (let round = 0; round < ROUNDS; round++) {
  for (const [index, name] of names.entries()) {
    let start = 0;
    await runRound(cases[name], count, {
      start: () => start = performance.now(),
      end: () => times[index].push((performance.now() - start) * 1e6 / count),
    });
  }
}
console.log(JSON.stringify(Object.fromEntries(names.map((name, at) => [name, median(times[at])]))));
