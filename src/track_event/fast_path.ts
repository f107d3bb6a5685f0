/**
 * The fast path, for the commonest events of one session. Its packets fit the current chunk and
 * refer only to state that is already written, so they need none of the general writer's checks:
 *
 * ```text
 * size | flags | timestamp delta | track_event, size | type | name id | category id | ...
 * ```
 *
 * Both sizes take two bytes, or one in a bare event. Nothing counts as written before the writer
 * commits it, so a packet can be given up at any point.
 *
 * @module
 */

import * as clock from "../clock/clock.ts";
import * as context from "../context/context.ts";
import { idKey, refOf, type SpanRef } from "../context/span_ref.ts";
import { NEEDS_STATE } from "../data_source/sequence.ts";
import { SpanIds } from "../format/ids.ts";
import { PacketHint } from "../generated/subito.ts";
import { TracePacket, TrackEvent, TrackEventType } from "../generated/trace.ts";
import * as wire from "../protozero/wire.ts";
import type { TraceWriter } from "../shared_memory/trace_writer.ts";
import { putSimpleAnnotations } from "./annotations.ts";
import type { ArgList } from "./arg_list.ts";
import { adoptionFlags, wantsArrow, writeArrow } from "./arrows.ts";
import type { EventSequence } from "./event_sequence.ts";
import type { CategoryState } from "./sessions.ts";
import * as sliceStack from "./slice_stack.ts";
import { arrowFlowsFrom, putArrowFlows, putParent } from "./span_info.ts";

// Unlike imports, constants are folded into compiled code.
const { now } = clock;
const { activeSpan, findForeignManager } = context;
const { MAX_SLICE_DEPTH, slices } = sliceStack;
const { DELIMITED, putShortSize, putSmallVarint, putUint32, tag, VARINT } = wire;
const BEGIN = TrackEventType.TYPE_SLICE_BEGIN;

/** Room for all of a plain packet but its arguments. */
const PLAIN_ROOM = 160;
const MAX_PLAIN_DELTA = 2 ** 31 - 1;
export const EVENT_TAG: number = tag(TracePacket.trackEvent, DELIMITED);

const SPAN_INFO_TAG = tag(PacketHint.spanInfo, DELIMITED);
const TYPE_TAG = tag(TrackEvent.type, VARINT);
const NAME_TAG = tag(TrackEvent.nameIid, VARINT);
const CATEGORY_TAG = tag(TrackEvent.categoryIids, VARINT);
/** These two are little-endian words. */
const FLAGS_AND_TIMESTAMP_TAG = NEEDS_STATE | tag(TracePacket.timestamp, VARINT) << 16;
const BARE_END = EVENT_TAG | 2 << 8 | TYPE_TAG << 16 | TrackEventType.TYPE_SLICE_END << 24;

/** The ids of the event that is being written. */
const ids = new SpanIds();

/**
 * Writes a begin or an instant on the thread's track, if it has a known name, at most simple
 * arguments, and nothing out of the ordinary. Otherwise it returns `false` and has changed nothing.
 */
export function tryPlain(
  sequence: EventSequence,
  type: number,
  category: CategoryState,
  name: string,
  args: ArgList | undefined,
): boolean {
  const { depth, count } = slices, { writer, bit } = sequence, outer = slices.open[depth]!;
  if (category.internedIn !== sequence.generation || sequence.nextNumber !== count) return false;
  if (depth === MAX_SLICE_DEPTH || (depth > 0 && (outer.recorded & bit) === 0)) return false;
  if (sequence.exports) findForeignManager();
  const active = activeSpan(), nameId = sequence.names.get(name);
  const parent = outer.isUnder(active) ? undefined : refOf(active);
  if (nameId === undefined || writer.at + PLAIN_ROOM > writer.chunkEnd) return false;
  const delta = plainDelta(now(), sequence.clock);
  if (delta < 0) return false;

  let hasArrow = false;
  if (args === undefined && parent === undefined) {
    commitBare(writer, delta, type, nameId, category.iid);
  } else {
    const body = openPlain(writer, delta);
    let end = putLabel(writer.view, body, type, nameId, category.iid);
    if (args !== undefined && !sequence.config.filterDebugAnnotations) {
      end = putSimpleAnnotations(writer, end, writer.chunkEnd - PLAIN_ROOM, args, sequence.keys);
    }
    if (end === 0 || parent?.traceState !== undefined) return false;
    hasArrow = parent !== undefined && wantsArrow(parent, bit);
    if (hasArrow) {
      ids.countSpanId(idKey, count);
      end = putArrowFlows(writer.view, end, ids, parent!);
    }
    putShortSize(writer.view, body - 2, end - body);
    commitPlain(
      writer,
      parent === undefined ? end : putInfo(sequence, end, type, parent, hasArrow),
    );
  }
  sequence.clock += delta;
  sequence.nextNumber = slices.count = count + 1;
  if (hasArrow) writeArrow(sequence, sequence.clock, parent!, ids, name);
  if (type === BEGIN) {
    const slice = slices.open[depth + 1]!, owner = active ?? outer.owner;
    const parentSlice = parent === undefined && depth > 0 ? outer : undefined;
    slice.number = count;
    slice.recorded = bit;
    slice.lost = 0;
    slice.isTransparent = category.isTransparent;
    slice.span = undefined;
    // Storing an object costs a write barrier, and these two are mostly as they were.
    if (slice.owner !== owner) slice.owner = owner;
    if (slice.parent !== parentSlice) slice.parent = parentSlice;
    slices.depth = depth + 1;
  }
  return true;
}

/** As `tryPlain`, for the end of a slice. */
export function tryPlainEnd(sequence: EventSequence): boolean {
  const { depth } = slices, { writer } = sequence, slice = slices.open[depth]!;
  if (slice.recorded !== sequence.bit || (slice.lost | slices.tooDeep) !== 0) return false;
  if (slice.span !== undefined || sequence.generation === 0) return false;
  if (writer.at + PLAIN_ROOM > writer.chunkEnd) return false;
  const delta = plainDelta(now(), sequence.clock);
  if (delta < 0) return false;
  commitBareEnd(writer, delta);
  sequence.clock += delta;
  slices.depth = depth - 1;
  return true;
}

/** Names the span that an event is under, and returns the position after that. */
function putInfo(
  sequence: EventSequence,
  at: number,
  type: number,
  parent: SpanRef,
  hasArrow: boolean,
): number {
  const { writer } = sequence;
  const sizeAt = putUint32(writer.buffer, at, SPAN_INFO_TAG);
  const flags = parent.traceFlags | adoptionFlags(type, parent, sequence.bit);
  const arrows = hasArrow ? arrowFlowsFrom(parent) : 0;
  const end = putParent(writer, sizeAt + 1, parent, parent, flags, arrows);
  writer.buffer[sizeAt] = end - sizeAt - 1;
  return end;
}

/** The step from `clock` to `time`, or -1 if that is too long for the fast path. */
function plainDelta(time: number, clock: number): number {
  // V8 checks twice that the difference of two doubles is an integer, but only truncates a fraction.
  const elapsed = time - clock + 0.5;
  return elapsed > MAX_PLAIN_DELTA ? -1 : elapsed < 0 ? 0 : elapsed | 0;
}

/** Writes the start of a packet, and returns where the fields of its event go. */
function openPlain({ view, at }: TraceWriter, delta: number): number {
  view.setInt32(at + 2, FLAGS_AND_TIMESTAMP_TAG, true);
  const event = putSmallVarint(view, at + 5, delta);
  view.setUint8(event, EVENT_TAG);
  return event + 3;
}

/** Publishes the packet of `openPlain`. */
function commitPlain(writer: TraceWriter, end: number): void {
  putShortSize(writer.view, writer.at, end - writer.at - 2);
  writer.commitPacket(end);
}

/** Writes and publishes an event that has only a label, and so sizes of one byte. */
function commitBare(
  writer: TraceWriter,
  delta: number,
  type: number,
  nameId: number,
  categoryId: number,
): void {
  const { view, at } = writer, event = putSmallVarint(view, at + 4, delta);
  const end = putLabel(view, event + 2, type, nameId, categoryId);
  view.setUint16(event, EVENT_TAG | end - event - 2 << 8, true);
  view.setInt32(at, end - at - 1 | FLAGS_AND_TIMESTAMP_TAG << 8, true);
  writer.commitPacket(end);
}

/** The same for an end, which has neither id. */
function commitBareEnd(writer: TraceWriter, delta: number): void {
  const { view, at } = writer, event = putSmallVarint(view, at + 4, delta);
  view.setInt32(event, BARE_END, true);
  view.setInt32(at, event + 3 - at | FLAGS_AND_TIMESTAMP_TAG << 8, true);
  writer.commitPacket(event + 4);
}

/** Writes an event's type, and those of its two ids that are not 0. */
export function putLabel(
  view: DataView,
  at: number,
  type: number,
  nameId: number,
  categoryId: number,
): number {
  view.setInt32(at, TYPE_TAG | type << 8 | NAME_TAG << 16, true);
  at = nameId === 0 ? at + 2 : putSmallVarint(view, at + 3, nameId);
  if (categoryId === 0) return at;
  view.setUint8(at, CATEGORY_TAG);
  return putSmallVarint(view, at + 1, categoryId);
}
