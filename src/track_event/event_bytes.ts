/**
 * The start of every track event, written without the general writer's checks and loops.
 *
 * ```text
 * flags | timestamp | track_event, size | type | name id | category id | ...
 * ```
 *
 * @module
 */

import { NEEDS_STATE } from "../data_source/sequence.ts";
import { TracePacket, TrackEvent } from "../generated/trace.ts";
import { DELIMITED, putUint32, tag, VARINT } from "../protozero/wire.ts";

/** The most that all of it takes, with a delta of 32 bits. */
export const MAX_HEAD_BYTES = 24;

/** A packet's flags and the tag of its timestamp, as the low bytes of a little-endian word. */
export const FLAGS_AND_TIMESTAMP_TAG: number = NEEDS_STATE |
  tag(TracePacket.timestamp, VARINT) << 16;
export const EVENT_TAG: number = tag(TracePacket.trackEvent, DELIMITED);
export const TYPE_TAG: number = tag(TrackEvent.type, VARINT);

const NAME_TAG = tag(TrackEvent.nameIid, VARINT);
const CATEGORY_TAG = tag(TrackEvent.categoryIids, VARINT);

/** Writes an event's type, and those of its two ids that are not 0. */
export function putLabel(
  buffer: Uint8Array,
  at: number,
  type: number,
  nameId: number,
  categoryId: number,
): number {
  buffer[at++] = TYPE_TAG;
  buffer[at++] = type;
  if (nameId !== 0) {
    buffer[at] = NAME_TAG;
    at = putUint32(buffer, at + 1, nameId);
  }
  if (categoryId === 0) return at;
  buffer[at] = CATEGORY_TAG;
  return putUint32(buffer, at + 1, categoryId);
}
