/**
 * A packet leans on earlier ones of its sequence: its names are interned, its time is a delta, and
 * an end needs its begin. So a ring must remember some things of the packets that it gives up, for
 * the rest to be readable: each sequence's defaults, interned data, track descriptors, clock and
 * count of events, and the begins of slices that are still open.
 *
 * Perfetto instead has writers repeat their state now and then, and loses the events between the
 * start of the ring and the first repeat.
 *
 * @module
 */

import { INCREMENTAL_CLOCK } from "../format/conventions.ts";
import { PacketBuilder } from "../format/framing.ts";
import { EventCount, PacketHint } from "../generated/subito.ts";
import {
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
} from "../generated/trace.ts";
import { viewOf } from "../platform/bytes.ts";
import { MalformedProtoError, ProtoReader } from "../protozero/proto_reader.ts";
import { VARINT } from "../protozero/wire.ts";
import { Generation, type KeptEvent, STATE_FIELDS } from "./generation.ts";
import { KeptEvents } from "./kept_events.ts";
import { Skimmer } from "./skimmer.ts";

const { TYPE_SLICE_BEGIN, TYPE_SLICE_END, TYPE_INSTANT, TYPE_COUNTER } = TrackEventType;
const packets = new ProtoReader(), fields = new ProtoReader();
const event = new ProtoReader(), count = new ProtoReader();
const skimmer = new Skimmer();

export class EvictedState {
  /** The latest generation of each sequence. */
  readonly #current = new Map<number, Generation>();
  readonly #kept: KeptEvents;
  readonly #ended: Generation[] = [];
  /**
   * The generation of the packet that was decoded last. The packets after it mostly come from the
   * same chunk, so the skimmer tries them as packets of this one.
   */
  #latest: Generation | undefined;
  #statePacketsLost = 0;
  #order = 0;

  /** @param maxKeptBytes For the begins of open slices, and the state that only they need. */
  constructor(maxKeptBytes: number) {
    this.#kept = new KeptEvents(maxKeptBytes);
  }

  /** The begins and the state that it has had no room for. */
  get givenUp(): number {
    return this.#kept.givenUp + this.#statePacketsLost;
  }

  /** How many of the events that it has absorbed `restore` brings back. */
  get keptEvents(): number {
    return this.#kept.count;
  }

  /** Takes note of packets that are given up, and returns how many were events. */
  absorb(framed: Uint8Array): number {
    const view = viewOf(framed);
    let events = 0;
    for (packets.reset(framed, 0, framed.length); packets.next();) {
      try {
        if (this.#absorbPacket()) events++;
        packets.at = skimmer.skim(view, packets.at, this.#latest!);
        events += skimmer.events;
        this.#keepOpen(framed, this.#latest!);
      } catch (error) {
        if (!(error instanceof MalformedProtoError)) throw error;
      }
    }
    this.#kept.settle(framed, this.#ended.splice(0));
    return events;
  }

  /** The sequence has no packets left and gets no more. */
  forget(sequenceId: number): void {
    const generation = this.#current.get(sequenceId);
    if (generation === undefined) return;
    this.#current.delete(sequenceId);
    generation.isOver = true;
    this.#ended.push(generation);
  }

  /** Packets that bring a reader to the state at the start of the ring. */
  restore(survives: (sequenceId: number) => boolean): Uint8Array {
    this.#kept.settle(new Uint8Array(), this.#ended.splice(0));
    const kept = this.#kept.byGeneration();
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
      this.forget(sequenceId);
      generation = new Generation(sequenceId, this.#order++);
      this.#current.set(sequenceId, generation);
    }
    this.#latest = generation;
    if (hasState && !keepState(generation, flags)) this.#statePacketsLost++;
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

    const { buffer, start, at: end } = packets, isBegin = type === TYPE_SLICE_BEGIN;
    this.#keep(track, { generation, isBegin, clockBefore, timestamp, number, buffer, start, end });
  }

  /** Keeps the begins whose ends the skimmer did not meet. */
  #keepOpen(buffer: Uint8Array, generation: Generation): void {
    for (const { trackAt, ...begin } of skimmer.open) {
      if (trackAt !== 0) event.reset(buffer, trackAt, begin.end).varint();
      const track = trackAt === 0 ? generation.defaultTrack : event.uint();
      this.#keep(track, { generation, isBegin: true, buffer, ...begin });
    }
  }

  /** Keeps a begin or an end, unless its other half is waiting for it. */
  #keep(track: number, event: Omit<KeptEvent, "time" | "order">): void {
    const time = event.timestamp * event.generation.timeUnit;
    const at = this.#kept.pair(track, event.isBegin, time);
    if (at >= 0) this.#kept.insert(at, { time, order: this.#order++, ...event });
  }
}

/** Keeps the state in the current packet, without its event. Returns whether it had room. */
function keepState(generation: Generation, flags: number): boolean {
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
  return generation.keep(flags, state);
}

function readDefaults(generation: Generation, defaults: ProtoReader): void {
  while (defaults.next()) {
    if (defaults.field === TracePacketDefaults.timestampClockId) {
      generation.defaultClock = defaults.low;
    }
    if (defaults.field !== TracePacketDefaults.trackEventDefaults) continue;
    for (const inner = defaults.message(); inner.next();) {
      if (inner.field === TrackEventDefaults.trackUuid) generation.defaultTrack = inner.uint();
      else inner.each(VARINT, (uuid) => generation.counterTracks.push(uuid.uint()));
    }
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

function byOrder(a: { order: number }, b: { order: number }): number {
  return a.order - b.order;
}
