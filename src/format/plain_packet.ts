/**
 * Nearly every packet that Subito writes has one shape, which the service knows by its first bytes
 * and then passes without decoding it field by field:
 *
 * ```text
 * sequence_flags: needs state | timestamp | one message, such as a TrackEvent
 * ```
 *
 * A slice under a span has a SpanInfo behind that, which the service need not look into either.
 *
 * @module
 */

import { PacketHint } from "../generated/subito.ts";
import { TracePacket, TracePacketSequenceFlags, TrackEvent } from "../generated/trace.ts";
import * as wire from "../protozero/wire.ts";

const { DELIMITED, SIZE_BYTES, sizeWord, tag, VARINT } = wire;

/** The field by which a packet says that it needs the state, as two little-endian bytes. */
export const NEEDS_STATE: number = tag(TracePacket.sequenceFlags, VARINT) |
  TracePacketSequenceFlags.SEQ_NEEDS_INCREMENTAL_STATE << 8;

/** All that comes before the value of the timestamp, likewise. */
export const PLAIN_HEAD: number = NEEDS_STATE | tag(TracePacket.timestamp, VARINT) << 16;
export const PLAIN_HEAD_BYTES = 3;

/** The head, a timestamp, a tag and a size, each at its longest. */
export const MAX_LEAD_BYTES: number = PLAIN_HEAD_BYTES + 8 + 2 + 4;
/** No field has this number. */
export const NOT_PLAIN = 0;

// V8 folds a constant into compiled code, but loads and checks an export or an import at each use.
const HEAD = PLAIN_HEAD, HEAD_BYTES = PLAIN_HEAD_BYTES, NONE = NOT_PLAIN;
const HEAD_MASK = 2 ** (8 * HEAD_BYTES) - 1;
/** In each byte of a word, the bit which says that a varint goes on. */
const MORE_BITS = 0x80808080 | 0;

const EVENT_TAG = tag(TracePacket.trackEvent, DELIMITED);
const EVENT_HEAD = EVENT_TAG << 8 | tag(TrackEvent.type, VARINT) << 24;

/** In a {@linkcode isBriskEvent} packet: where its TrackEvent starts. */
export const BRISK_EVENT_AT = 5;

/**
 * Whether the packet at `at`, of under 128 bytes, is a plain one whose time takes two bytes and
 * whose message is a TrackEvent that starts with its type. A busy thread writes little else, and
 * since all of that is at fixed places, two words tell.
 */
export function isBriskEvent(view: DataView, at: number, size: number): boolean {
  return size > 8 && (view.getInt32(at, true) & (HEAD_MASK | 1 << 31)) === (HEAD | 1 << 31) &&
    (view.getInt32(at + 4, true) & ~0x7f) === (EVENT_HEAD | size - 7 << 16);
}

/**
 * Returns where the message's tag is in the packet at `at`, or -1 if that does not start in the
 * plain way. The packet's memory must go on for {@linkcode MAX_LEAD_BYTES}.
 */
export function plainMessageAt(view: DataView, at: number): number {
  if ((view.getInt32(at, true) & HEAD_MASK) !== HEAD) return -1;
  at += HEAD_BYTES;
  let lastBytes = ~view.getInt32(at, true) & MORE_BITS;
  if (lastBytes === 0) {
    at += 4;
    lastBytes = ~view.getInt32(at, true) & MORE_BITS;
  }
  // `lastBytes` has a bit for each byte that could end a varint, and the lowest one ends the
  // timestamp. `x & -x` keeps only that bit, and its position in bits gives the length in bytes.
  return lastBytes === 0 ? -1 : at + (32 - Math.clz32(lastBytes & -lastBytes) >> 3);
}

/** Where the message at `at` should end, in a packet that ends at `end`: there, or at a SpanInfo. */
export function messageEnd(view: DataView, at: number, end: number): number {
  const word = view.getUint16(at, true), next = at + 2 + (word >> 8);
  const isShortEvent = (word & 0x80ff) === EVENT_TAG && next < end;
  return isShortEvent && fieldEndingAt(view, next, end) === PacketHint.spanInfo ? next : end;
}

/** The number of the message whose tag is at `at`, if it ends at `end`, or {@linkcode NOT_PLAIN}. */
export function fieldEndingAt(view: DataView, at: number, end: number): number {
  const word = view.getUint16(at, true);
  // Mostly the tag and the size have a byte each. The mask takes both bytes' continuation bits and
  // the wire type, so one comparison checks all three.
  if ((word & 0x8087) !== DELIMITED) return longFieldEndingAt(view, at, end) | 0;
  return at + 2 + (word >> 8) === end ? (word & 0x7f) >> 3 : NONE;
}

/**
 * The same for the longer forms that Subito writes: a tag of up to two bytes, and a size of one
 * byte or four.
 */
function longFieldEndingAt(view: DataView, at: number, end: number): number {
  let key = view.getUint8(at++);
  if (key >= 0x80) key = key & 0x7f | view.getUint8(at++) << 7;
  if ((key & 7) !== DELIMITED || key >= 1 << 14) return NONE;
  const word = view.getInt32(at, true);
  if ((word & 0x80) === 0) return at + 1 + (word & 0x7f) === end ? key >> 3 : NONE;
  const size = end - at - SIZE_BYTES;
  return size >= 0 && word === sizeWord(size) ? key >> 3 : NONE;
}
