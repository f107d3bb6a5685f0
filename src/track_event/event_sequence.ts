import { now, threadTime } from "../clock/clock.ts";
import type { Instance } from "../data_source/instances.ts";
import { Sequence } from "../data_source/sequence.ts";
import { ABSOLUTE_CLOCK, INCREMENTAL_CLOCK } from "../format/conventions.ts";
import { RECORD_MARK } from "../format/span_records.ts";
import type { TrackEventConfig } from "../generated/config_types.ts";
import { StatusCode } from "../generated/otlp_messages.ts";
import { PacketHint, SpanInfo } from "../generated/subito.ts";
import {
  TracePacket,
  TracePacketDefaults,
  TrackEvent,
  TrackEventDefaults,
} from "../generated/trace.ts";
import { keyOfText } from "../platform/hash.ts";
import type { ProtoWriter } from "../protozero/message_writer.ts";
import { MAX_SHORT_SIZE } from "../protozero/wire.ts";
import type { TraceWriter } from "../shared_memory/trace_writer.ts";
import { CounterTotals } from "./counter_totals.ts";
import type { Draft } from "./draft.ts";
import * as encoder from "./event_encoder.ts";
import { BEGIN, END } from "./event_types.ts";
import { Labels } from "./labels.ts";
import { OpenSlices } from "./open_slices.ts";
import { showFailure, spanInfoSchema } from "./span_info.ts";
import { THREAD_TRACK, TrackNode } from "./track.ts";
import { needsRootOrdering, writeRootOrdering, writeTrackDescriptor } from "./track_descriptor.ts";

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const { OWN_BYTES, writeEvent } = encoder;

/**
 * An event up to this size is kept in one chunk. A larger one is split, because starting a new
 * chunk for it would leave too much of the old one empty.
 */
const MAX_WHOLE_BYTES = 1400;

const THREAD_TIME_TRACK = new TrackNode("counter", keyOfText("thread time"), THREAD_TRACK, {
  threadTime: true,
});

/** Writes span records into a sequence, with state of its own that starts over when that does. */
export interface RecordWriter {
  /** Whether a gap has left records to be written. */
  readonly owes: boolean;
  onReset(): void;
}

/**
 * The track events and span records of one thread in one session. An end that it had to drop is
 * written after the gap, so that no slice gets another's.
 */
export class EventSequence extends Sequence {
  readonly config: TrackEventConfig;
  /** The bit of its slot. */
  readonly bit: number;
  /** Whether its timestamps are deltas. */
  readonly isIncremental: boolean;
  /** A time that is fewer nanoseconds than this after the last is written as two bytes. */
  readonly shortDelta: number;
  readonly keepsArgs: boolean;
  readonly samplesThreadTime: boolean;
  readonly openSlices: OpenSlices;
  readonly totals: CounterTotals = new CounterTotals();
  /**
   * Where span records go. `traced` could not read them, so with the system backend they have a
   * sequence of their own, which the service lays out and passes on.
   */
  readonly records: EventSequence;
  recordWriter: RecordWriter | undefined = undefined;
  /** The number that a reader will give the next begin or instant, or -1 if it cannot tell. */
  nextNumber = -1;
  /** How many events have failed since the state began. */
  missedEvents = 0;
  /** The ends that it has lost, and writes when it starts over. */
  readonly owedEnds: [track: TrackNode | undefined, time: number, failed: boolean][] = [];
  /**
   * Whether a packet is being written. A service on this same thread can run the app's code when a
   * chunk is needed, and an event from that code must not start a packet inside this one.
   */
  busy = false;
  labels: Labels = new Labels(this.interned);
  keys: Labels = new Labels(this.interned);
  readonly #tracks = new Set<number>();
  #threadTime = 0;
  #threadTimeReadAt = -Infinity;

  constructor(instance: Instance, isRelayed = false) {
    super(instance, isRelayed);
    const config = instance.record.config.trackEventConfig ?? {};
    this.config = config;
    this.bit = 1 << instance.slot;
    this.timeUnit = config.timestampUnitMultiplier || 1;
    this.samplesThreadTime = !!config.enableThreadTimeSampling && threadTime() !== undefined;
    this.isIncremental = !config.disableIncrementalTimestamps;
    this.shortDelta = this.isIncremental && this.timeUnit === 1 ? MAX_SHORT_SIZE : 0;
    this.keepsArgs = !config.filterDebugAnnotations;
    this.openSlices = new OpenSlices(instance);
    const needsRelay = instance.record.backend === "system" && !isRelayed;
    this.records = needsRelay ? new EventSequence(instance, true) : this;
  }

  override update(): void {
    super.update();
    if (this.records !== this) this.records.update();
  }

  override retire(): void {
    super.retire();
    if (this.records !== this) this.records.retire();
  }

  /** Writes an event, and returns whether it arrived. */
  write(draft: Draft): boolean {
    const room = OWN_BYTES + (draft.hasDetails === true ? draft.flatBytes + draft.encoded.at : 0);
    const fits = this.generation !== 0 && this.writer.at + room <= this.writer.chunkEnd;
    return (fits && writeEvent(this, draft) === true) || this.#catchUp(draft);
  }

  /** Starts a new state for an event, and returns whether that has a chance to arrive. */
  startOver(draft: Draft): boolean {
    if (this.busy) return false;
    this.busy = true;
    const isReady = this.prepare();
    this.busy = false;
    // The first event has waited for the sequence to be set up, which can take a millisecond. A
    // begin takes its time again, so that the wait does not count towards the slice.
    if (draft.type === BEGIN) draft.time = now();
    return isReady;
  }

  /** Counts an event as lost. If it is an end, it is written later. */
  miss({ type, track, time, rare }: Draft): false {
    if (type === END) this.owedEnds.push([track, rare?.givenTime ?? time, rare?.failed === true]);
    this.lose(1);
    return false;
  }

  /** Makes sure that the trace has the descriptor of a track before the event that is encoded. */
  require(track: TrackNode): void {
    if (this.#tracks.has(track.uuid)) track.describedIn = this.generation;
    else this.interned.hasNews = true;
  }

  /** The thread's CPU time, read no more often than the config allows. */
  threadTimeAt(time: number): number {
    if (time - this.#threadTimeReadAt >= (this.config.threadTimeSubsamplingNs ?? 0)) {
      this.#threadTime = threadTime()!;
      this.#threadTimeReadAt = time;
    }
    return this.#threadTime;
  }

  /**
   * Starts a span record, with room for 240 bytes, unless it has no chance to arrive. The caller
   * writes the fields behind the record's header, and moves `at` past them.
   */
  openRecord(kind: number): TraceWriter | undefined {
    if (this.busy || !this.prepare()) return undefined;
    this.busy = true;
    return this.startRecord(kind);
  }

  /** The same for a caller that has the sequence prepared, and finishes the packet itself. */
  startRecord(kind: number): TraceWriter {
    const out = this.writer.openPacket();
    out.view.setUint16(out.at, RECORD_MARK | kind << 8, true);
    return out;
  }

  /** Ends the record of `openRecord`, and returns whether it arrived. */
  closeRecord(): boolean {
    this.writer.finishTracePacket();
    this.busy = false;
    return this.arrived();
  }

  /** Ends some of the thread's slices, because another sequence takes over from this one. */
  endSlices(count: number): void {
    for (let i = 0, time = now(); i < count; i++) this.owedEnds.push([undefined, time, false]);
    this.lose(count);
    this.settle();
  }

  /** Whether a gap has left ends, records or counts to be written. */
  get owes(): boolean {
    return this.#owesItself || this.records.#owesItself;
  }

  get #owesItself(): boolean {
    return this.owedEnds.length + this.missedEvents > 0 || this.recordWriter?.owes === true;
  }

  /** Writes them, if there is room now. */
  settle(): void {
    for (const sequence of [this, this.records]) {
      if (!sequence.#owesItself || sequence.busy) continue;
      sequence.generation = 0;
      sequence.prepare();
    }
  }

  /** Writes the descriptor of a track, unless the trace has it. */
  describe(track: TrackNode): void {
    if (track.describedIn === this.generation && this.generation !== 0) return;
    if (!this.#tracks.has(track.uuid)) {
      if (track.parent) this.describe(track.parent);
      if (needsRootOrdering(track, this.instance.runtime)) writeRootOrdering(this.openPacket());
      const out = this.openPacket(), before = out.written;
      writeTrackDescriptor(out, track, this.instance.runtime);
      this.#tracks.add(track.uuid);
      this.interned.count(out.written - before);
    }
    track.describedIn = this.generation;
  }

  /** Writes the descriptor of a track again, because it has changed. */
  redescribe(track: TrackNode): void {
    this.#tracks.delete(track.uuid);
    track.describedIn = -1;
    // Span records carry their own copy of the names of the thread and the process. Ending their
    // state makes them write it again.
    if (track.kind !== "custom" && this.records.recordWriter) this.records.generation = 0;
    if (!this.prepare()) return;
    this.describe(track);
    this.writer.finishTracePacket();
    this.arrived();
  }

  protected override writeDefaults(out: ProtoWriter): void {
    const clock = this.isIncremental ? INCREMENTAL_CLOCK : ABSOLUTE_CLOCK;
    out.int(TracePacketDefaults.timestampClockId, clock)
      .begin(TracePacketDefaults.trackEventDefaults)
      .int(TrackEventDefaults.trackUuid, THREAD_TRACK.uuid);
    if (this.samplesThreadTime) {
      out.int(TrackEventDefaults.extraCounterTrackUuids, THREAD_TIME_TRACK.uuid);
    }
    out.end();
  }

  protected override onReset(): void {
    this.nextNumber = -1;
    this.labels = new Labels(this.interned);
    this.keys = new Labels(this.interned);
    this.#tracks.clear();
    this.describe(this.samplesThreadTime ? THREAD_TIME_TRACK : THREAD_TRACK);
    if (this.missedEvents > 0) this.lose(this.missedEvents);
    this.missedEvents = 0;
    this.#writeOwedEnds();
    this.writer.finishTracePacket();
    this.recordWriter?.onReset();
  }

  #writeOwedEnds(): void {
    let written = 0;
    for (const [track, time, failed] of this.owedEnds) {
      if (track) this.describe(track);
      if (failed) this.interned.requireSchema(spanInfoSchema());
      this.writeState(false);
      const out = this.openPacket()
        .int(TracePacket.timestamp, Math.floor(time / this.timeUnit))
        .int(TracePacket.timestampClockId, ABSOLUTE_CLOCK)
        .begin(TracePacket.trackEvent).int(TrackEvent.type, END);
      if (track) out.int(TrackEvent.trackUuid, track.uuid);
      if (failed) {
        showFailure(out);
        out.end().begin(PacketHint.spanInfo).int(SpanInfo.statusCode, StatusCode.ERROR);
      }
      out.finishTracePacket();
      if (out.dropping) break;
      written++;
    }
    this.owedEnds.splice(0, written);
    if (written > 0) this.lose(-written);
  }

  /**
   * Writes an event that needs a new state, more of the state, or a new chunk. Asking for a chunk
   * can fail and, where the service shares this thread, can run the app's code, which may trace.
   */
  #catchUp(draft: Draft): boolean {
    if (this.generation === 0 ? !this.startOver(draft) : this.busy) return this.miss(draft);
    this.busy = true;
    const { writer } = this, { flatBytes, encoded } = draft, whole = flatBytes + encoded.at;
    // `writeEvent` fails if it meets a name or a track that is new. The next turn of the loop
    // writes those first, and tries again.
    for (let isWritten = false; !isWritten && !writer.dropping;) {
      if (draft.track !== undefined) this.describe(draft.track);
      this.writeState(false);
      writer.reserve(OWN_BYTES + (whole > MAX_WHOLE_BYTES ? flatBytes : whole));
      isWritten = !writer.dropping && writeEvent(this, draft);
    }
    this.busy = false;
    this.startOverIfFull();
    return this.arrived() || this.miss(draft);
  }
}
