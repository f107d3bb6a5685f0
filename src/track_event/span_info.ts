import type { SpanRef } from "../context/span_ref.ts";
import { SPAN_DESCRIPTOR, SPAN_FIELD, SpanInfo, SpanInfoFlag } from "../generated/subito.ts";
import type { MessageWriter } from "../protozero/message_writer.ts";
import { DELIMITED, putFixed64, putUint32, tag, VARINT } from "../protozero/wire.ts";

const MAX_IDS_BYTES = 64;

let schema: Uint8Array | undefined;

/** The FileDescriptorSet of SpanInfo. */
export function spanInfoSchema(): Uint8Array {
  return schema ??= Uint8Array.fromBase64(SPAN_DESCRIPTOR);
}

/**
 * Opens the SpanInfo of an event in the trace of `trace`, under `parent`.
 *
 * @param isOwn Whether the event is the begin of `trace` itself, and so carries its span id.
 */
export function beginSpanInfo(
  out: MessageWriter,
  trace: SpanRef,
  parent: SpanRef | undefined,
  flags: number,
  isOwn = false,
): MessageWriter {
  let at = out.enter(putUint32(out.buffer, out.room(MAX_IDS_BYTES), tag(SPAN_FIELD, DELIMITED)));
  const { buffer, view } = out;
  at = putFixed64(view, at, SpanInfo.traceIdHigh, trace.trace0, trace.trace1);
  at = putFixed64(view, at, SpanInfo.traceIdLow, trace.trace2, trace.trace3);
  if (isOwn) at = putFixed64(view, at, SpanInfo.spanId, trace.span0, trace.span1);
  if (parent !== undefined) {
    at = putFixed64(view, at, SpanInfo.parentSpanId, parent.span0, parent.span1);
    if (parent.isRemote) flags |= SpanInfoFlag.REMOTE_PARENT;
  }
  buffer[at] = tag(SpanInfo.flags, VARINT);
  out.at = putUint32(buffer, at + 1, flags | trace.traceFlags);
  return trace.traceState ? out.string(SpanInfo.traceState, trace.traceState.serialize()) : out;
}
