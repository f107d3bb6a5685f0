/**
 * What a slice or an instant tells the span that it is under.
 *
 * The event is on its thread's track, and the span is wherever the service will lay it out. So the
 * event only carries the end of an arrow, and a record asks the service to draw the start.
 *
 * @module
 */

import type { SpanRef } from "../context/span_ref.ts";
import type { Ids } from "../format/ids.ts";
import { ArrowAt, RecordKind, SpanFlag } from "../format/span_records.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { TrackEventType } from "../generated/trace.ts";
import { putUtf8 } from "../protozero/wire.ts";
import type { EventSequence } from "./event_sequence.ts";

/** A span that runs a loop of slices would otherwise double the trace with its arrows. */
const MAX_ARROWS = 1000;
/** The start of an arrow is named after where it leads, with so much of that name. */
const ARROW_NAME_CHARS = 64;

/** Whether an event under `parent` gets an arrow, in the session with this bit. */
export function wantsArrow(parent: SpanRef, bit: number): boolean {
  return ((parent.slots & bit) !== 0 || parent.isRemote) && parent.arrows < MAX_ARROWS;
}

/** Asks for an arrow from `parent` to an event at `time`. A lost arrow is no lost event. */
export function writeArrow(
  sequence: EventSequence,
  time: number,
  parent: SpanRef,
  event: Ids,
  name: string,
): void {
  parent.arrows++;
  const { records } = sequence, out = records.openRecord(RecordKind.ARROW);
  if (out === undefined) return;
  const { at, view } = out;
  view.setFloat64(at + ArrowAt.time, time, true);
  parent.putSpanId(view, at + ArrowAt.fromId);
  event.putSpanId(view, at + ArrowAt.toId);
  view.setUint8(at + ArrowAt.isRemote, parent.isRemote ? 1 : 0);
  const short = name.length > ARROW_NAME_CHARS ? name.slice(0, ARROW_NAME_CHARS) : name;
  out.at = putUtf8(out.buffer, at + ArrowAt.name, short);
  records.closeRecord();
}

/**
 * An instant under an open span is exported as an event of that span. This tells the exporter to
 * look for such events when the span ends, and returns the flags that tell it to keep the instant.
 */
export function adoptionFlags(type: number, parent: SpanRef, bit: number): number {
  const isOpen = (parent.slots & bit) !== 0 && (parent.flags & SpanInfoFlag.FOREIGN) === 0;
  if (type !== TrackEventType.TYPE_INSTANT || !isOpen) return 0;
  parent.flags |= SpanFlag.NEEDS_MAPPING;
  return SpanInfoFlag.IN_OPEN_SPAN;
}
