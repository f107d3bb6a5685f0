import type { TracingOptions } from "./options.ts";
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
  // Loading modules is most of the cost of starting. With this import here, an app that starts no
  // session does not run the code for one.
  const { openSession } = await import("./open_session.ts");
  return await openSession(options);
}
