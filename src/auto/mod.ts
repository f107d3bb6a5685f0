/**
 * Tracing with no code change:
 *
 * ```sh
 * SUBITO_TRACE=out.pftrace deno run -A --preload ./src/auto/mod.ts app.ts
 * ```
 *
 * Loading this module starts what the SUBITO_* and OTEL_* variables ask for; docs/auto.md lists
 * them. To choose from code instead, import ./instrument.ts.
 *
 * @module
 */

import { startFromEnvironment } from "./from_environment.ts";

export { instrument, type Part } from "./instrument.ts";
export { traced } from "../track_event/traced.ts";

await startFromEnvironment();
