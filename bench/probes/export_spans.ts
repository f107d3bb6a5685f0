/**
 * Sends rounds of COUNT spans through a BACKEND, and tells its CPU time around each round.
 *
 * @module
 */

import { emitSpans } from "../cases/spans.ts";
import { openBackend } from "./backends.ts";
import { processCpu, tell, threadCpu } from "./usage.ts";

const [name, count] = Deno.args, { tracer, flush } = await openBackend(name);
/** The SDK keeps its spans until a flush, and is slower the more there are. */
const burst = name.startsWith("sdk") ? 2000 : +count;

for (;;) {
  await tell({ process: processCpu(), thread: threadCpu() });
  for (let left = +count; left > 0; left -= burst) {
    emitSpans(tracer, Math.min(left, burst));
    await flush();
  }
  await tell({});
}
