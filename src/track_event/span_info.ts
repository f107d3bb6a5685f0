/**
 * What slices and laid-out spans write alike: the mark of a failure, and links to other spans.
 *
 * @module
 */

import { FAILURE_CORRELATION } from "../format/conventions.ts";
import type { Ids } from "../format/ids.ts";
import { StatusCode } from "../generated/otlp_messages.ts";
import {
  ShownSpanInfo,
  SPAN_DESCRIPTOR,
  SPAN_FIELD,
  SpanInfo,
  SpanInfoFlag,
  SpanInfoLink,
} from "../generated/subito.ts";
import { TrackEvent } from "../generated/trace.ts";
import { fromBase64 } from "../platform/bytes.ts";
import type { MessageWriter } from "../protozero/message_writer.ts";

let schema: Uint8Array | undefined;

/** The FileDescriptorSet of what Perfetto shows of a span. */
export function spanInfoSchema(): Uint8Array {
  return schema ??= fromBase64(SPAN_DESCRIPTOR);
}

/** Writes the fields of a TrackEvent that show it as failed. The trace must have the schema. */
export function showFailure(out: MessageWriter): void {
  out.string(TrackEvent.correlationIdStr, FAILURE_CORRELATION)
    .begin(SPAN_FIELD).int(ShownSpanInfo.status, StatusCode.ERROR).end();
}

/** Opens a link of a SpanInfo, and writes all of it but its attributes. */
export function beginLink(
  out: MessageWriter,
  ids: Ids,
  traceFlags: number,
  isRemote: boolean,
  traceState: string | undefined,
): MessageWriter {
  out.begin(SpanInfo.links)
    .words(SpanInfoLink.traceIdHigh, ids.trace0, ids.trace1)
    .words(SpanInfoLink.traceIdLow, ids.trace2, ids.trace3)
    .words(SpanInfoLink.spanId, ids.span0, ids.span1)
    .int(SpanInfoLink.flags, traceFlags | (isRemote ? SpanInfoFlag.REMOTE_PARENT : 0));
  return traceState ? out.string(SpanInfoLink.traceState, traceState) : out;
}
