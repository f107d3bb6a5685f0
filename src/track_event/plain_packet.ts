/**
 * The fast path's packets. They fit the current chunk and refer only to state that is already
 * written, so they need none of the general writer's checks:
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

import { NEEDS_STATE } from "../data_source/sequence.ts";
import { TracePacket, TrackEvent, TrackEventType } from "../generated/trace.ts";
import * as wire from "../protozero/wire.ts";
import type { TraceWriter } from "../shared_memory/trace_writer.ts";
import type { TrackNode } from "./track.ts";

// Unlike imports, constants are folded into compiled code.
const { DELIMITED, putLongVarint, putShortSize, putSmallVarint, tag, VARINT } = wire;

/** Room for all of a plain packet but its arguments. */
export const PLAIN_ROOM = 160;
const MAX_PLAIN_DELTA = 2 ** 31 - 1;
export const EVENT_TAG: number = tag(TracePacket.trackEvent, DELIMITED);

const TYPE_TAG = tag(TrackEvent.type, VARINT);
const NAME_TAG = tag(TrackEvent.nameIid, VARINT);
const CATEGORY_TAG = tag(TrackEvent.categoryIids, VARINT);
const TRACK_TAG = tag(TrackEvent.trackUuid, VARINT);
/** These two are little-endian words. */
const FLAGS_AND_TIMESTAMP_TAG = NEEDS_STATE | tag(TracePacket.timestamp, VARINT) << 16;
const BARE_END = EVENT_TAG | 2 << 8 | TYPE_TAG << 16 | TrackEventType.TYPE_SLICE_END << 24;

/** The step from `clock` to `time`, but at least 1. It is 0 if it is too long for the fast path. */
export function plainDelta(time: number, clock: number): number {
  // With a fraction, V8 truncates once, rather than checking twice that this is an integer.
  const elapsed = time - clock + 0.5;
  return elapsed > MAX_PLAIN_DELTA ? 0 : elapsed < 1 ? 1 : elapsed | 0;
}

/** Writes the start of a packet, and returns where the fields of its event go. */
export function openPlain({ view, at }: TraceWriter, delta: number): number {
  view.setInt32(at + 2, FLAGS_AND_TIMESTAMP_TAG, true);
  const event = putSmallVarint(view, at + 5, delta);
  view.setUint8(event, EVENT_TAG);
  return event + 3;
}

/** Publishes a packet whose event has the fields from `body` to `bodyEnd`. */
export function commitPlain(writer: TraceWriter, body: number, bodyEnd: number, end: number): void {
  const { view, at } = writer;
  putShortSize(view, body - 2, bodyEnd - body);
  putShortSize(view, at, end - at - 2);
  writer.commitPacket(end);
}

/** Writes and publishes an event that has only a label, and so sizes of one byte. */
export function commitBare(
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
export function commitBareEnd(writer: TraceWriter, delta: number): void {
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

export function putTrack(view: DataView, at: number, track: TrackNode): number {
  view.setUint8(at, TRACK_TAG);
  return putLongVarint(view, at + 1, track.uuid);
}
