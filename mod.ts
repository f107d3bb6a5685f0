/**
 * Subito: Perfetto's tracing SDK for Deno.
 *
 * Trace points on any thread write protobuf into shared memory, and a service in a Worker takes it
 * to a file, to memory, or through interceptors to the console and to OpenTelemetry.
 *
 * @example
 * ```ts
 * import { category, startTracing } from "./mod.ts";
 *
 * const render = category("rendering");
 * const session = await startTracing();
 * render.scope("DrawPlayer", () => render.counter("fps", 59.9), { player: 1 });
 * await render.span("fetch", (span) => span.set("status", 200));
 * const { bytes } = await session.stop();
 * console.log(`${bytes.length} bytes for Perfetto UI`);
 * ```
 *
 * @module
 */

// `joinTracing` and `startStartupTracing` take effect at once, so the write path cannot wait to be
// loaded until a session wants it.
import "./src/category/connect.ts";

export {
  type Args,
  type Category,
  category,
  type CategoryOptions,
  defineTestCategoryPrefixes,
  type Span,
} from "./src/category/category.ts";
export type { EventOptions, FlowId } from "./src/track_event/draft.ts";
export {
  counterTrack,
  type CounterTrackOptions,
  processTrack,
  threadTrack,
  type Track,
  track,
  type TrackDescriptor,
  type TrackId,
  type TrackOptions,
} from "./src/track_event/track.ts";
export { eraseTrackDescriptor, setTrackDescriptor } from "./src/track_event/shared_descriptors.ts";
export { traced, type TracedDecorator } from "./src/category/traced.ts";
export { captureContext, withContext } from "./src/span/handoff.ts";
export type { TraceCarrier } from "./src/context/w3c.ts";

export { startTracing } from "./src/session/start.ts";
export type { CategoryFilter } from "./src/session/category_filter.ts";
export type { TracingOptions } from "./src/session/options.ts";
export type { TracingSession } from "./src/session/tracing_session.ts";
export type { TraceResult, TraceStats } from "./src/service/protocol.ts";
export type {
  DataSourceConfig,
  InterceptorConfig,
  TraceConfig,
} from "./src/generated/config_types.ts";
export type { BufferExhaustedPolicy } from "./src/shared_memory/types.ts";
export {
  startStartupTracing,
  type StartupTracing,
  type StartupTracingOptions,
} from "./src/session/startup.ts";
export {
  connectSystemTracing,
  type SystemTracing,
  type SystemTracingOptions,
} from "./src/session/system.ts";
export type { SystemTracingStatus } from "./src/system/producer.ts";

export {
  type JoinOptions,
  joinTracing,
  traceTime,
  type TracingHandle,
  tracingHandle,
} from "./src/runtime/runtime.ts";
export { type CategoryInfo, listCategories, listDataSources } from "./src/runtime/catalog.ts";
export { trigger } from "./src/runtime/trigger.ts";

export {
  type DataSource,
  dataSource,
  type DataSourceOptions,
} from "./src/data_source/data_source.ts";
export type { DataSourceInstance, TraceContext } from "./src/data_source/source_sequence.ts";
export {
  type InternTable,
  internTable,
  type InternTableOptions,
  type ProtobufType,
  type TypedField,
  typedField,
  type TypedFieldOptions,
} from "./src/data_source/typed_data.ts";
export type { ProtoWriter } from "./src/protozero/message_writer.ts";

export type {
  Interceptor,
  InterceptorSetup,
  InterceptorStats,
  SequenceContext,
} from "./src/interceptor/interceptor.ts";
export { registerInterceptor } from "./src/interceptor/registry.ts";
export type { TraceEvent } from "./src/reader/event.ts";
