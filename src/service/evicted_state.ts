/**
 * What a ring must remember of the packets that it gives up, for the rest to be readable: each
 * sequence's defaults, interned data, track descriptors, clock and count of events, and the begins
 * of slices that are still open. Perfetto instead has writers repeat their state now and then, and loses the events
 * between the start of the ring and the first repeat.
 *
 * @module
 */

import { INCREMENTAL_CLOCK } from "../format/conventions.ts";
import { PacketBuilder } from "../format/framing.ts";
import { EventCount, PacketHint } from "../generated/subito.ts";
import * as trace from "../generated/trace.ts";
import { MalformedProtoError, ProtoReader } from "../protozero/proto_reader.ts";
import { Generation, type KeptEvent } from "./generation.ts";

// Unlike imports, constants are folded into compiled code.
const {
  ClockSnapshot,
  ClockSnapshotClock,
  CounterDescriptor,
  TracePacket,
  TracePacketDefaults,
  TracePacketSequenceFlags,
  TrackDescriptor,
  TrackEvent,
  TrackEventDefaults,
  TrackEventType,
} = trace;

/** Begins beyond this many are forgotten, and their ends then have none. */
const MAX_KEPT_EVENTS = 65_536;

const { TYPE_SLICE_BEGIN, TYPE_SLICE_END, TYPE_INSTANT, TYPE_COUNTER } = TrackEventType;
const packets = new ProtoReader(), fields = new ProtoReader();
const event = new ProtoReader(), count = new ProtoReader();

export class EvictedState {
  /** The latest generation of each sequence. */
  readonly #current = new Map<number, Generation>();
  /** For each track, in order of time: the begins and ends whose other half has not been seen. */
  readonly #unpaired = new Map<number, KeptEvent[]>();
  #keptEvents = 0;
  #order = 0;
  #touchedTracks = new Set<number>();

  /** Takes note of packets that are given up, and returns how many were events. */
  absorb(framed: Uint8Array): number {
    let events = 0;
    for (packets.reset(framed, 0, framed.length); packets.next();) {
      try {
        if (this.#absorbPacket()) events++;
      } catch (error) {
        if (!(error instanceof MalformedProtoError)) throw error;
      }
    }
    // Most slices have ended by now. Only the others are worth a copy.
    for (const uuid of this.#touchedTracks) {
      const kept = this.#unpaired.get(uuid)!;
      if (kept.length === 0) this.#unpaired.delete(uuid);
      for (const item of kept) if (item.buffer === framed) detach(item);
    }
    this.#touchedTracks.clear();
    this.#lastTrack = NaN;
    return events;
  }

  /** The sequence has no packets left and gets no more. */
  forget(sequenceId: number): void {
    this.#current.delete(sequenceId);
  }

  /** Packets that bring a reader to the state at the start of the ring. */
  restore(survives: (sequenceId: number) => boolean): Uint8Array {
    const kept = Map.groupBy([...this.#unpaired.values()].flat(), ({ generation }) => generation);
    const live = [...this.#current.values()].filter(({ sequenceId }) => survives(sequenceId));
    const out = new PacketBuilder();
    for (const generation of [...new Set([...kept.keys(), ...live])].sort(byOrder)) {
      generation.replay(out, (kept.get(generation) ?? []).sort(byOrder), live.includes(generation));
    }
    return out.finish();
  }

  #absorbPacket(): boolean {
    let sequenceId = 0, flags = 0, timestamp = -1, clock = 0, hasState = false;
    event.reset(packets.buffer, 0, 0);
    count.end = 0;
    for (fields.enter(packets); fields.next();) {
      if (fields.field === TracePacket.timestamp) timestamp = fields.uint();
      else if (fields.field === TracePacket.trackEvent) event.enter(fields);
      else if (fields.field === TracePacket.sequenceFlags) flags = fields.low;
      else if (fields.field === TracePacket.trustedPacketSequenceId) sequenceId = fields.low;
      else if (fields.field === TracePacket.timestampClockId) clock = fields.low;
      else if (fields.field === PacketHint.eventCount) count.enter(fields);
      else hasState ||= STATE_FIELDS.includes(fields.field);
    }
    let generation = this.#current.get(sequenceId);
    if (!generation || flags & TracePacketSequenceFlags.SEQ_INCREMENTAL_STATE_CLEARED) {
      this.#current.set(sequenceId, generation = new Generation(sequenceId, this.#order++));
    }
    if (hasState) keepState(generation, flags);
    while (count.next()) {
      if (count.field === EventCount.key) generation.idKey = count.bytes().slice();
      if (count.field === EventCount.next) generation.nextNumber = count.uint();
    }
    if (timestamp < 0) return false;

    const isDelta = (clock || generation.defaultClock) === INCREMENTAL_CLOCK;
    const clockBefore = isDelta ? generation.clock : -1;
    if (isDelta) timestamp = generation.clock += timestamp;
    this.#absorbEvent(generation, timestamp, clockBefore);
    return true;
  }

  #absorbEvent(generation: Generation, timestamp: number, clockBefore: number): void {
    let type = 0, track = generation.defaultTrack, value = 0;
    while (event.next()) {
      if (event.field === TrackEvent.type) type = event.low;
      else if (event.field === TrackEvent.trackUuid) track = event.uint();
      else if (event.field === TrackEvent.counterValue) value = event.int();
      else if (event.field === TrackEvent.doubleCounterValue) value = event.double();
    }
    if (type === TYPE_COUNTER) generation.addToCounter(track, value, timestamp);
    const number = generation.nextNumber;
    if (type === TYPE_SLICE_BEGIN || type === TYPE_INSTANT) generation.nextNumber++;
    if (type !== TYPE_SLICE_BEGIN && type !== TYPE_SLICE_END) return;

    // Threads that share a track do not arrive in order of time, so an end may come first.
    const kept = this.#keptOn(track), time = timestamp * generation.timeUnit;
    const isBegin = type === TYPE_SLICE_BEGIN;
    let at = kept.length;
    while (at > 0 && kept[at - 1].time > time) at--;
    const partner = isBegin ? at : at - 1;
    if (partner >= 0 && partner < kept.length && kept[partner].isBegin !== isBegin) {
      if (partner === kept.length - 1) kept.pop();
      else kept.splice(partner, 1);
      this.#keptEvents--;
    } else if (this.#keptEvents < MAX_KEPT_EVENTS) {
      const { buffer, start, at: end } = packets, order = this.#order++;
      const item = {
        generation,
        order,
        isBegin,
        time,
        clockBefore,
        timestamp,
        number,
        buffer,
        start,
        end,
      };
      if (at === kept.length) kept.push(item);
      else kept.splice(at, 0, item);
      this.#keptEvents++;
    }
  }

  #lastTrack = NaN;
  #lastKept: KeptEvent[] = [];

  #keptOn(track: number): KeptEvent[] {
    if (track !== this.#lastTrack) {
      this.#lastTrack = track;
      this.#lastKept = this.#unpaired.get(track) ?? [];
      this.#unpaired.set(track, this.#lastKept);
      this.#touchedTracks.add(track);
    }
    return this.#lastKept;
  }
}

const STATE_FIELDS: readonly number[] = [
  TracePacket.internedData,
  TracePacket.trackDescriptor,
  TracePacket.tracePacketDefaults,
  TracePacket.clockSnapshot,
  TracePacket.extensionDescriptor,
];

/** Keeps the state in the current packet, without its event. */
function keepState(generation: Generation, flags: number): void {
  const state: [number, Uint8Array][] = [];
  for (fields.enter(packets); fields.next();) {
    if (!STATE_FIELDS.includes(fields.field)) continue;
    state.push([fields.field, fields.bytes()]);
    if (fields.field === TracePacket.tracePacketDefaults) {
      readDefaults(generation, fields.message());
    }
    if (fields.field === TracePacket.clockSnapshot) readClocks(generation, fields.message());
    if (fields.field === TracePacket.trackDescriptor) readTrack(generation, fields.message());
  }
  generation.keep(flags, state);
}

function readDefaults(generation: Generation, defaults: ProtoReader): void {
  while (defaults.next()) {
    if (defaults.field === TracePacketDefaults.timestampClockId) {
      generation.defaultClock = defaults.low;
    }
    if (defaults.field !== TracePacketDefaults.trackEventDefaults) continue;
    const inner = defaults.message();
    if (inner.find(TrackEventDefaults.trackUuid)) generation.defaultTrack = inner.uint();
  }
}

function readClocks(generation: Generation, snapshot: ProtoReader): void {
  while (snapshot.find(ClockSnapshot.clocks)) {
    const clock = snapshot.numbers();
    if (clock[ClockSnapshotClock.clockId] !== INCREMENTAL_CLOCK) continue;
    generation.clock = generation.firstClock = clock[ClockSnapshotClock.timestamp] ?? 0;
    generation.timeUnit = clock[ClockSnapshotClock.unitMultiplierNs] || 1;
  }
}

function readTrack(generation: Generation, descriptor: ProtoReader): void {
  let uuid = 0, isIncremental = false;
  while (descriptor.next()) {
    if (descriptor.field === TrackDescriptor.uuid) uuid = descriptor.uint();
    if (descriptor.field !== TrackDescriptor.counter) continue;
    isIncremental = descriptor.numbers()[CounterDescriptor.isIncremental] === 1;
  }
  if (isIncremental) generation.watchCounter(uuid);
}

function detach(item: KeptEvent): void {
  item.buffer = item.buffer.slice(item.start, item.end);
  [item.start, item.end] = [0, item.buffer.length];
}

function byOrder(a: { order: number }, b: { order: number }): number {
  return a.order - b.order;
}
