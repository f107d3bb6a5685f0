/**
 * What a slice or an instant tells the span that it is under.
 *
 * The event is on its thread's track, and the span is wherever the service will lay it out. So the
 * event only carries the end of an arrow, and a record asks the service to draw the start.
 *
 * @module
 */

import { idKey, type SpanRef } from "../context/span_ref.ts";
import { arrivalWordOf, SpanIds } from "../format/ids.ts";
import { ArrowAt, RecordKind, SpanFlag } from "../format/span_records.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { TrackEvent, TrackEventType } from "../generated/trace.ts";
import type { HeapWriter } from "../protozero/heap_writer.ts";
import { FIXED64, putUtf8, shortVarint, tag } from "../protozero/wire.ts";
import type { Draft } from "./draft.ts";
import type { EventSequence } from "./event_sequence.ts";

/** A span that runs a loop of slices would otherwise double the trace with its arrows. */
const MAX_ARROWS = 1000;
/** The start of an arrow is named after where it leads, with so much of that name. */
const ARROW_NAME_CHARS = 64;

/** These are two little-endian bytes each. */
export const FLOW_TAG: number = shortVarint(tag(TrackEvent.flowIds, FIXED64));
export const FLOW_END_TAG: number = shortVarint(tag(TrackEvent.terminatingFlowIds, FIXED64));

/** The ids of the event that is being written. */
const event = new SpanIds();

/**
 * How many flows end at an event under `parent`, in the session with this bit. For a span of this
 * session there is one, which the service starts in that span. A remote parent gets a second, for
 * the flow that began where its context left its thread, perhaps in another process's trace.
 */
export function countArrowEnds(parent: SpanRef, bit: number): number {
  if (parent.arrows >= MAX_ARROWS) return 0;
  return parent.isRemote ? 2 : (parent.slots & bit) !== 0 ? 1 : 0;
}

/** Adds those flows to the fields of the event. */
export function addArrowEnds(
  { encoded: out, number }: Draft,
  count: number,
  parent: SpanRef,
): void {
  event.countSpanId(idKey, number);
  addFlow(out, FLOW_END_TAG, event.span0, arrivalWordOf(event.span1, 0));
  if (count > 1) addFlow(out, FLOW_END_TAG, parent.span0, parent.span1);
}

/** Adds a flow whose id is given as two words. */
export function addFlow(out: HeapWriter, tag: number, high: number, low: number): void {
  const at = out.room(10), { view } = out;
  view.setInt16(at, tag, true);
  view.setInt32(at + 2, low, true);
  view.setInt32(at + 6, high, true);
  out.at = at + 10;
}

/** Asks for an arrow to the event just written, from its parent. A lost arrow is no lost event. */
export function writeArrow(sequence: EventSequence, { rare, number }: Draft, name: string): void {
  const { givenTime } = rare!, parent = rare!.parent!;
  parent.arrows++;
  const { records, clock, timeUnit } = sequence, out = records.openRecord(RecordKind.ARROW);
  if (out === undefined) return;
  const { at, view } = out,
    time = givenTime === undefined ? clock : Math.floor(givenTime / timeUnit);
  view.setFloat64(at + ArrowAt.time, time * timeUnit, true);
  parent.putSpanId(view, at + ArrowAt.fromId);
  event.countSpanId(idKey, number);
  event.putSpanId(view, at + ArrowAt.toId);
  view.setUint8(at + ArrowAt.isRemote, parent.isRemote ? 1 : 0);
  out.at = putUtf8(out.buffer, at + ArrowAt.name, name.slice(0, ARROW_NAME_CHARS));
  records.closeRecord();
}

/**
 * The flags that an event gets from where it stands. An instant under an open span is exported as
 * an event of that span. So this marks the span, which makes the exporter look for such instants
 * when it ends, and flags the instant, which makes the exporter hold it until then.
 */
export function flagsUnder(parent: SpanRef, type: number, bit: number): number {
  const flags = parent.isRemote ? SpanInfoFlag.REMOTE_PARENT : 0;
  const isOpen = (parent.slots & bit) !== 0 && (parent.flags & SpanInfoFlag.FOREIGN) === 0;
  if (type !== TrackEventType.TYPE_INSTANT || !isOpen) return flags;
  parent.flags |= SpanFlag.NEEDS_MAPPING;
  return flags | SpanInfoFlag.IN_OPEN_SPAN;
}
