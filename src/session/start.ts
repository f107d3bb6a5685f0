import { preparations } from "../platform/preparations.ts";
import { defineCpuSource } from "../profile/mod.ts";
import { ownControlBlock } from "../runtime/runtime.ts";
import { checkTracingOptions, type TracingOptions } from "./options.ts";
import type { TracingSession } from "./tracing_session.ts";

/**
 * Starts a session. When the promise resolves, trace points on every joined thread record into it.
 *
 * @example
 * ```ts
 * import { category, startTracing } from "../../mod.ts";
 *
 * const session = await startTracing({ categories: { disabled: ["noisy.*"] } });
 * category("app").instant("Ready");
 * const { bytes, stats } = await session.stop();
 * console.log(`${bytes.length} bytes, ${stats.dropped} events dropped`);
 * ```
 *
 * @throws {TypeError} If an option or the config is invalid.
 * @throws {Error} If the file cannot be written, or an interceptor's `setup` throws.
 */
export async function startTracing(options: TracingOptions = {}): Promise<TracingSession> {
  checkTracingOptions(options);
  const control = ownControlBlock("start tracing");
  // `traced` starts only the data sources that it has been told of, so the profiler must be defined
  // before the session is asked for.
  if (options.profile) defineCpuSource();
  if (preparations()) await preparations();
  // Loading modules is most of the cost of starting. With this import here, an app that starts no
  // session does not run the code for one.
  const { openSession } = await import("./open_session.ts");
  return await openSession(control, options);
}
