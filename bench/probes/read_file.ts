/**
 * Counts the slices in FILE, with "subito summary" or with "trace_processor".
 *
 * @module
 */

import { peakMemory } from "./usage.ts";

const [reader, file] = Deno.args;

async function countSlices(): Promise<number> {
  if (reader === "trace_processor") {
    const { openTrace } = await import("../../tests/support/trace_processor.ts");
    return (await openTrace(file)).count("Work") as number;
  }
  const { withInput } = await import("../../src/cli/input.ts");
  const { summarize } = await import("../../src/cli/statistics.ts");
  return (await withInput(file, summarize)).slices[0].count;
}

const slices = await countSlices();
console.log(JSON.stringify({ slices, ms: performance.now(), memory: peakMemory() }));
