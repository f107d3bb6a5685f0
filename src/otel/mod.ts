/**
 * OpenTelemetry spans into Subito: in place of the SDK, or beside it.
 *
 * @module
 */

export {
  type RegisterOptions,
  SubitoTracerProvider,
  type TracerProviderOptions,
} from "../from_otel/provider.ts";
export { type SpanProcessorOptions, SubitoSpanProcessor } from "../from_otel/processor.ts";
export type { Sampler } from "../context/sampler.ts";
export type { SpanLimits } from "../context/limits.ts";
export type { SpanProcessor } from "../from_otel/processors.ts";
