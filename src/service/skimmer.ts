/**
 * Passes over the short, plain packets that a ring gives up, at a fraction of the cost of decoding them.
 *
 * Of most there is nothing to remember but how far they move their sequence's clock and count: a
 * slice that begins and ends among them is gone as a whole. The skimmer stops at any other packet.
 *
 * @module
 */

import { INCREMENTAL_CLOCK } from "../format/conventions.ts";
import { shortFrameOf } from "../format/framing.ts";
import * as plainPacket from "../format/plain_packet.ts";
import { PacketHint } from "../generated/subito.ts";
import { TracePacket, TrackEvent, TrackEventType } from "../generated/trace.ts";
import * as wire from "../protozero/wire.ts";
import { type Generation, STATE_FIELDS } from "./generation.ts";

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const { TYPE_SLICE_BEGIN, TYPE_SLICE_END, TYPE_INSTANT, TYPE_COUNTER } = TrackEventType;
const { fieldEndingAt, MAX_LEAD_BYTES, NOT_PLAIN, PLAIN_HEAD_BYTES, plainMessageAt } = plainPacket;
const { BRISK_EVENT_AT, isBriskEvent, messageEnd } = plainPacket;
const { DELIMITED, FIXED64, tag, VARINT } = wire;

const EVENT_TAG = tag(TracePacket.trackEvent, DELIMITED);
const TYPE_TAG = tag(TrackEvent.type, VARINT);
const TRACK_TAG = tag(TrackEvent.trackUuid, VARINT);
/** Before a short packet: a tag and a size, and then the tag and the value of its sequence id. */
const FRAME_BYTES = 4;
const TIME_AT = FRAME_BYTES + PLAIN_HEAD_BYTES;
/** Those four bytes without the size, which leaves what all short packets of a sequence share. */
const FRAME_MASK = 0xffff80ff | 0;
/** A packet is skimmed only if this much of the block follows its start, so no read goes beyond. */
const MARGIN = FRAME_BYTES + 0x7f + MAX_LEAD_BYTES;
const MAX_OPEN = 64;
/** In place of a type: the packet is data of another kind, or it has to be decoded. */
const OTHER_DATA = 0, NEEDS_DECODING = 0xff;
const TYPE_MASK = 0xff;
/**
 * V8 keeps a small integer unboxed, and recompiles for a number that outgrows that. A delta that is
 * skimmed has at most 28 bits, so a call that stops at this sum stays within 30.
 */
const MAX_ELAPSED = 2 ** 29;

/** A begin whose end the skimmer has not met. Its other members are as in a KeptEvent. */
export interface OpenBegin {
  /** Where it has the uuid of its track, or 0 if it is on the default one. */
  readonly trackAt: number;
  readonly clockBefore: number;
  readonly timestamp: number;
  readonly number: number;
  readonly start: number;
  readonly end: number;
}

/** For each open begin: where it and its track are, and how far the clock and the count had moved. */
const packetsAt = new Int32Array(MAX_OPEN), tracksAt = new Int32Array(MAX_OPEN);
const elapsedBefore = new Int32Array(MAX_OPEN), countedBefore = new Int32Array(MAX_OPEN);

export class Skimmer {
  /** How many events the last call passed over, and the begins that it left open. */
  events = 0;
  readonly open: OpenBegin[] = [];

  /** Passes over framed packets of `generation` from `from` on, and returns where it stopped. */
  skim(view: DataView, from: number, generation: Generation): number {
    const { sequenceId, watchesCounters } = generation;
    const frame = shortFrameOf(sequenceId);
    const last = sequenceId <= 0x7f ? view.byteLength - MARGIN : -1;
    const isDelta = generation.defaultClock === INCREMENTAL_CLOCK;
    let at = from | 0, elapsed = 0, counted = 0, events = 0, depth = 0;
    for (; at <= last && elapsed < MAX_ELAPSED; events++) {
      const word = view.getInt32(at, true), end = endOf(at, word);
      if ((word & FRAME_MASK) !== frame) break;
      const packet = at + FRAME_BYTES;
      let message = packet + BRISK_EVENT_AT, event: number, delta: number;
      if (isBriskEvent(view, packet, end - packet)) {
        const time = view.getUint16(at + TIME_AT, true);
        delta = time & 0x7f | time >> 8 << 7;
        event = readEvent(view, message, end);
      } else {
        message = plainMessageAt(view, packet);
        if (message < 0 || (isDelta && message > at + TIME_AT + 4)) break;
        delta = isDelta ? varintAt(view, at + TIME_AT, message) : 0;
        event = readMessage(view, message, messageEnd(view, message, end));
      }
      const type = event & TYPE_MASK, trackAt = event > TYPE_MASK ? message + (event >> 8) : 0;
      if (type === TYPE_SLICE_END) {
        if (depth === 0 || !isSameTrack(view, tracksAt[depth - 1]!, trackAt)) break;
        depth--;
      } else if (type === TYPE_SLICE_BEGIN && isDelta && depth < MAX_OPEN) {
        packetsAt[depth] = at;
        tracksAt[depth] = trackAt;
        elapsedBefore[depth] = elapsed;
        countedBefore[depth++] = counted++;
      } else if (type === TYPE_INSTANT) {
        counted++;
      } else if (type !== OTHER_DATA && (type !== TYPE_COUNTER || watchesCounters)) {
        break;
      }
      if (isDelta) elapsed += delta;
      at = end;
    }
    this.events = events;
    this.#listOpen(view, depth, generation);
    generation.clock += elapsed;
    generation.nextNumber += counted;
    return at;
  }

  #listOpen(view: DataView, count: number, { clock, nextNumber }: Generation): void {
    this.open.length = 0;
    for (let i = 0; i < count; i++) {
      const at = packetsAt[i]!, clockBefore = clock + elapsedBefore[i]!;
      const delta = varintAt(view, at + TIME_AT, plainMessageAt(view, at + FRAME_BYTES));
      this.open.push({
        trackAt: tracksAt[i]!,
        clockBefore,
        timestamp: clockBefore + delta,
        number: nextNumber + countedBefore[i]!,
        start: at + 2,
        end: endOf(at, view.getInt32(at, true)),
      });
    }
  }
}

/** Where the short packet ends that is framed at `at` by `word`. */
function endOf(at: number, word: number): number {
  return at + 2 + (word >> 8 & 0x7f);
}

/**
 * Reads the message whose tag is at `start`. Returns its type in the low byte and, above that, how
 * far from `start` the uuid of its track is, if it has one.
 */
function readMessage(view: DataView, start: number, end: number): number {
  // The encoder starts an event with its tag, its size and its type, which is one word.
  const head = view.getInt32(start, true) & 0xffffff;
  return head === (EVENT_TAG | end - start - 2 << 8 | TYPE_TAG << 16)
    ? readEvent(view, start, end)
    : typeOfOther(fieldEndingAt(view, start, end)) | 0;
}

/** The same for a message that is known to be such an event. */
function readEvent(view: DataView, start: number, end: number): number {
  let type = view.getUint8(start + 3), trackOffset = 0, at = start + 4;
  while (at < end) {
    const word = view.getUint16(at, true), key = word & 0xff;
    if (key === TYPE_TAG) type = word >> 8;
    if (key === TRACK_TAG) trackOffset = at + 1 - start;
    // Most fields are a tag and a number of one byte each. The mask takes both continuation bits
    // and the wire type, so one comparison recognizes those.
    at = (word & 0x8087) === VARINT ? at + 2 : skipField(view, at, end) | 0;
  }
  return at === end ? type | trackOffset << 8 : NEEDS_DECODING;
}

/** Returns where the field at `at` ends, or a place beyond `end` if that is not plain to see. */
function skipField(view: DataView, at: number, end: number): number {
  const wireType = view.getUint8(at) & 7, value = skipVarint(view, at, end);
  if (wireType === FIXED64) return value + 8;
  const next = skipVarint(view, value, end);
  if (wireType === VARINT) return next;
  const isSized = wireType === DELIMITED && next - value <= 4;
  return isSized ? next + varintAt(view, value, next) : end + 1;
}

function skipVarint(view: DataView, at: number, end: number): number {
  while (at < end && view.getInt8(at) < 0) at++;
  return at + 1;
}

/** The value of a varint of up to four bytes. */
function varintAt(view: DataView, at: number, end: number): number {
  // Drop the bytes after the varint from the word, and then close up each byte's seven bits.
  const word = view.getInt32(at, true) & -1 >>> 32 - (end - at << 3);
  return word & 0x7f | word >> 1 & 0x3f80 | word >> 2 & 0x1fc000 | word >> 3 & 0xfe00000;
}

/**
 * Subito writes a uuid in eight bytes, so two words decide. For a uuid of another length this may
 * say no to two that are the same, which only costs decoding the packet in full.
 */
function isSameTrack(view: DataView, at: number, other: number): boolean {
  if (at === 0 || other === 0) return at === other;
  const high = view.getInt32(at + 4, true);
  return high >= 0 && high === view.getInt32(other + 4, true) &&
    view.getInt32(at, true) === view.getInt32(other, true);
}

function typeOfOther(field: number): number {
  const isState = STATE_FIELDS.includes(field) || field === PacketHint.eventCount;
  return isState || field === NOT_PLAIN || field === TracePacket.trackEvent
    ? NEEDS_DECODING
    : OTHER_DATA;
}
