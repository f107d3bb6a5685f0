/**
 * OpenTelemetry spans into Subito: in place of the SDK, or beside it.
 *
 * @module
 */

export {
  type RegisterOptions,
  SubitoTracerProvider,
  type TracerProviderOptions,
} from "./provider.ts";
export { type SpanProcessorOptions, SubitoSpanProcessor } from "./processor.ts";
export type { Sampler } from "./tracer.ts";
export type { SpanLimits } from "../context/environment.ts";
