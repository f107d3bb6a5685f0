import type { SpanRef } from "../context/span_ref.ts";
import * as subito from "../generated/subito.ts";
import { TrackEvent } from "../generated/trace.ts";
import type { MessageWriter } from "../protozero/message_writer.ts";
import * as wire from "../protozero/wire.ts";

// Unlike imports, constants are folded into compiled code.
const { DELIMITED, FIXED64, putFixed64, putShortSize, putUint32, tag, VARINT } = wire;
const { SPAN_DESCRIPTOR, SPAN_FIELD, SpanInfo, SpanInfoFlag } = subito;

export const SPAN_INFO_TAG: number = tag(SPAN_FIELD, DELIMITED);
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
  const at = out.enter(putUint32(out.buffer, out.room(MAX_IDS_BYTES), SPAN_INFO_TAG));
  out.at = putSpanIds(out, at, trace, parent, flags, isOwn);
  return trace.traceState ? out.string(SpanInfo.traceState, trace.traceState.serialize()) : out;
}

/** Writes the fields that every SpanInfo starts with. */
export function putSpanIds(
  { buffer, view }: MessageWriter,
  at: number,
  trace: SpanRef,
  parent: SpanRef | undefined,
  flags: number,
  isOwn: boolean,
): number {
  at = putFixed64(view, at, SpanInfo.traceIdHigh, trace.trace0, trace.trace1);
  at = putFixed64(view, at, SpanInfo.traceIdLow, trace.trace2, trace.trace3);
  if (isOwn) at = putFixed64(view, at, SpanInfo.spanId, trace.span0, trace.span1);
  if (parent !== undefined) {
    at = putFixed64(view, at, SpanInfo.parentSpanId, parent.span0, parent.span1);
    if (parent.isRemote) flags |= SpanInfoFlag.REMOTE_PARENT;
  }
  buffer[at] = tag(SpanInfo.flags, VARINT);
  return putUint32(buffer, at + 1, flags | trace.traceFlags);
}

/** Writes a span's id as a flow, which children on other lanes and threads take up. */
export function putFlowOf(view: DataView, at: number, span: SpanRef): number {
  putShortSize(view, at, tag(TrackEvent.flowIds, FIXED64));
  view.setInt32(at + 2, span.span1, true);
  view.setInt32(at + 6, span.span0, true);
  return at + 10;
}
