/**
 * The one encoder of track events:
 *
 * ```text
 * flags | timestamp | event count? | track_event { type | label | track? | value? | args? | ... } | ...
 * ```
 *
 * The dots are the bytes that a draft has ready-made, which are copied behind the rest.
 *
 * @module
 */

import { idKey } from "../context/span_ref.ts";
import { ABSOLUTE_CLOCK } from "../format/conventions.ts";
import * as plainPacket from "../format/plain_packet.ts";
import { EventCount, PacketHint } from "../generated/subito.ts";
import { TracePacket, TrackEvent, TrackEventType } from "../generated/trace.ts";
import * as bytes from "../platform/bytes.ts";
import type { HeapWriter } from "../protozero/heap_writer.ts";
import * as wire from "../protozero/wire.ts";
import type { TraceWriter } from "../shared_memory/trace_writer.ts";
import * as annotations from "./annotations.ts";
import type { Draft } from "./draft.ts";
import type { EventSequence } from "./event_sequence.ts";
import { Label } from "./labels.ts";
import type { TrackNode } from "./track.ts";

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const { putFlatArgs, putNumber } = annotations;
const { COPY_SLACK, copyWords } = bytes;
const { PLAIN_HEAD, PLAIN_HEAD_BYTES } = plainPacket;
const { TYPE_COUNTER: COUNTER, TYPE_SLICE_END: END } = TrackEventType;
const { DELIMITED, FIXED64, SIZE_BYTES, VARINT } = wire;
const { putInteger, putShortVarint, putUint32, sizeWord, tag } = wire;

/** A TrackEvent's tag, size and type. */
const EVENT_HEAD_BYTES = 4;
/** The most that {@linkcode writeEvent} writes, besides arguments and ready-made bytes. */
export const OWN_BYTES: number = SIZE_BYTES + 100 + COPY_SLACK;

const NO_LABEL = new Label();

const EVENT_TAG = tag(TracePacket.trackEvent, DELIMITED);
const TYPE_TAG = tag(TrackEvent.type, VARINT);
const TRACK_TAG = tag(TrackEvent.trackUuid, VARINT);
const COUNTER_TAG = tag(TrackEvent.counterValue, VARINT);
const DOUBLE_COUNTER_TAG = tag(TrackEvent.doubleCounterValue, FIXED64);

/**
 * Writes an event's packet, for which the caller has made room. The sequence's clock and count move
 * on, so if the packet does not arrive, the sequence must start over.
 *
 * If the event refers to a name or a track that the trace does not have yet, this publishes nothing,
 * leaves the clock and the count as they were, and returns false.
 */
export function writeEvent(sequence: EventSequence, draft: Draft): boolean {
  const { clock, nextNumber, interned, writer } = sequence, { buffer, view } = writer;
  const { type, time, hasDetails, rare } = draft, packet = writer.at + SIZE_BYTES;
  const label = type === END ? NO_LABEL : sequence.labels.find(draft.category, draft.name);
  const { low, high, size: labelBytes } = label;
  view.setInt32(packet, PLAIN_HEAD, true);
  let at = packet + PLAIN_HEAD_BYTES;
  // After only whole numbers, V8 would convert this sum to an integer and check the result. The
  // half keeps it a plain double, and `| 0` below drops it again.
  const elapsed = time - clock + 0.5;
  if (elapsed > 0 && elapsed < sequence.shortDelta && rare?.givenTime === undefined) {
    at = putShortVarint(buffer, at, elapsed | 0);
    sequence.clock = time;
  } else {
    at = putAnyTime(sequence, at, time, rare?.givenTime);
  }
  if (type !== END && type !== COUNTER) {
    if (nextNumber !== draft.number) at = putCount(sequence, at, draft.number);
    sequence.nextNumber = draft.number + 1;
  }

  const event = at;
  at += EVENT_HEAD_BYTES;
  if (labelBytes !== 0) view.setInt32(at, low, true);
  if (labelBytes > 4) view.setInt32(at + 4, high, true);
  at += labelBytes;
  let size = at - event - 2;
  if (hasDetails === true) {
    const { track } = draft;
    if (track !== undefined) at = putTrack(sequence, at, track);
    if (type === COUNTER && rare?.value === undefined) {
      at = putNumber(writer, at, draft.value, COUNTER_TAG, DOUBLE_COUNTER_TAG);
    } else if (draft.flatBytes !== 0 && sequence.keepsArgs === true) {
      at = putFlatArgs(writer, at, draft.args, sequence.keys);
    }
    size = at - event - 2 + draft.encoded.at - draft.packetBytes;
  }
  if (interned.hasNews === true) {
    sequence.clock = clock;
    sequence.nextNumber = nextNumber;
    return false;
  }
  view.setInt32(event, EVENT_TAG | (size & 0x7f) << 8 | TYPE_TAG << 16 | type << 24, true);
  if (size > 0x7f) at = widenSize(writer, event + 1, at, size);
  if (hasDetails === true && draft.encoded.at !== 0) commitWith(writer, at, draft.encoded);
  else writer.commitShortPacket(at);
  return true;
}

/** Adds ready-made bytes to the packet that ends at `end`, and publishes it. */
function commitWith(writer: TraceWriter, end: number, encoded: HeapWriter): void {
  if (end + encoded.at + COPY_SLACK <= writer.chunkEnd) {
    encoded.room(COPY_SLACK);
    copyWords(encoded.view, 0, writer.view, end, encoded.at);
    return writer.commitShortPacket(end + encoded.at);
  }
  // It needs further chunks, and only the writer's own methods can split a packet among those.
  const start = writer.buffer.slice(writer.at + SIZE_BYTES, end);
  writer.openPacket().raw(start).raw(encoded.contents()).finishTracePacket();
}

function putTrack(sequence: EventSequence, at: number, track: TrackNode): number {
  if (track.describedIn !== sequence.generation) sequence.require(track);
  const { buffer, view } = sequence.writer, { uuidLow, uuidHigh } = track;
  buffer[at] = TRACK_TAG;
  view.setInt32(at + 1, uuidLow, true);
  view.setInt32(at + 5, uuidHigh, true);
  return at + 9;
}

/** A size got one byte before it was known. This moves what follows, to make room for four. */
function widenSize({ buffer, view }: TraceWriter, at: number, end: number, size: number): number {
  buffer.copyWithin(at + SIZE_BYTES, at + 1, end);
  view.setInt32(at, sizeWord(size), true);
  return end + SIZE_BYTES - 1;
}

/** Writes the timestamp in the sequence's unit, and as a delta where that can be. */
function putAnyTime(sequence: EventSequence, at: number, time: number, given?: number): number {
  const { clock, timeUnit, writer: { buffer } } = sequence;
  if (given !== undefined) {
    at = putInteger(buffer, at, Math.floor(given / timeUnit));
    at = putUint32(buffer, at, tag(TracePacket.timestampClockId, VARINT));
    return putUint32(buffer, at, ABSOLUTE_CLOCK);
  }
  // Another event may have been written since this one's time was taken, and a delta cannot be
  // negative. The event then gets that later time.
  sequence.clock = Math.max(Math.floor(time / timeUnit), clock);
  return putInteger(buffer, at, sequence.clock - (sequence.isIncremental === true ? clock : 0));
}

/** Tells a reader the event's number, when it would not arrive at that by counting. */
function putCount(sequence: EventSequence, at: number, number: number): number {
  const { buffer } = sequence.writer;
  const body = putUint32(buffer, at, tag(PacketHint.eventCount, DELIMITED)) + 1;
  at = putInteger(buffer, putUint32(buffer, body, tag(EventCount.next, VARINT)), number);
  if (sequence.nextNumber < 0) {
    at = putUint32(buffer, at, tag(EventCount.key, DELIMITED));
    at = putUint32(buffer, at, idKey.byteLength);
    buffer.set(new Uint8Array(idKey.buffer), at);
    at += idKey.byteLength;
  }
  buffer[body - 1] = at - body;
  return at;
}
