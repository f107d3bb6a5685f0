import type { SpanRef } from "../context/span_ref.ts";
import { SPAN_DESCRIPTOR, SPAN_FIELD, SpanInfo, SpanInfoFlag } from "../generated/subito.ts";
import type { MessageWriter } from "../protozero/message_writer.ts";

let schema: Uint8Array | undefined;

/** The FileDescriptorSet of SpanInfo. */
export function spanInfoSchema(): Uint8Array {
  return schema ??= Uint8Array.fromBase64(SPAN_DESCRIPTOR);
}

/** Opens the SpanInfo of an event in the trace of `trace`, under `parent`. */
export function beginSpanInfo(
  out: MessageWriter,
  trace: SpanRef,
  parent: SpanRef | undefined,
  flags: number,
): MessageWriter {
  out.begin(SPAN_FIELD)
    .words(SpanInfo.traceIdHigh, trace.trace0, trace.trace1)
    .words(SpanInfo.traceIdLow, trace.trace2, trace.trace3);
  if (parent !== undefined) {
    out.words(SpanInfo.parentSpanId, parent.span0, parent.span1);
    if (parent.isRemote) flags |= SpanInfoFlag.REMOTE_PARENT;
  }
  if (trace.traceState) out.string(SpanInfo.traceState, trace.traceState.serialize());
  return out.int(SpanInfo.flags, flags | trace.traceFlags);
}
