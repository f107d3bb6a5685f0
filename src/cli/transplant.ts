/**
 * Rewrites the packets of one trace so that they can stand beside those of others: new ids for its
 * sequences, tracks and clashing processes, and its times on the common timeline.
 *
 * @module
 */

import type { PacketBuilder } from "../format/framing.ts";
import { SnapshotHint, TrackHint } from "../generated/subito.ts";
import {
  BuiltinClock,
  ClockSnapshot,
  ClockSnapshotClock,
  ProcessDescriptor,
  ThreadDescriptor,
  TracePacket,
  TracePacketDefaults,
  TrackDescriptor,
  TrackEvent,
  TrackEventDefaults,
} from "../generated/trace.ts";
import type { HeapWriter } from "../protozero/heap_writer.ts";
import { ProtoReader } from "../protozero/proto_reader.ts";
import { FIXED64, VARINT } from "../protozero/wire.ts";
import { isSequenceClock, Timeline } from "../reader/clocks.ts";

/** What all traces of a merge share. */
export class Namespace {
  lastSequenceId = 0;
  /** The trace that has each process or thread id. */
  readonly owners = new Map<number, Transplant>();
  lastMadeUpId = 2_000_000_000;
}

/** Writes what stands for the current field. */
type Rule = (field: ProtoReader, out: HeapWriter) => unknown;
type Rules = Readonly<Record<number, Rule>>;

const { BUILTIN_CLOCK_BOOTTIME, BUILTIN_CLOCK_MONOTONIC, BUILTIN_CLOCK_REALTIME } = BuiltinClock;
/** A flow id below this was counted, not drawn at random, so another process may have it too. */
const COUNTED_FLOW_IDS = 2n ** 48n;

const omit: Rule = () => {};

function rewrite(message: ProtoReader, out: HeapWriter, rules: Rules): void {
  for (let start = message.at; message.next(); start = message.at) {
    const rule = rules[message.field];
    if (rule) rule(message, out);
    else out.raw(message.buffer.subarray(start, message.at));
  }
}

function within(rules: Rules): Rule {
  return (field, out) => {
    rewrite(field.message(), out.begin(field.field), rules);
    out.end();
  };
}

function mapped(change: (value: bigint) => bigint | number, wireType = VARINT): Rule {
  return (field, out) =>
    field.each(
      wireType,
      (value) => out[wireType === VARINT ? "int" : "fixed64"](field.field, change(value.bigUint())),
    );
}

export class Transplant {
  /** Whether it has packets, such as ftrace's, whose times could not be moved. */
  hasUnmovedTimes = false;
  /** Whether its session's counts follow its last event. */
  isClosed = false;
  readonly #namespace: Namespace;
  readonly #shift: bigint;
  readonly #isFirst: boolean;
  readonly #timeline = new Timeline();
  readonly #sequences = new Map<number, { id: number; defaultClock: number }>();
  readonly #ids = new Map<number, number>();
  readonly #rules: Rules;

  /**
   * @param index 0 for the trace whose timeline the others join.
   * @param shift What to add to the time on its primary clock.
   */
  constructor(namespace: Namespace, index: number, shift: bigint) {
    this.#namespace = namespace;
    this.#shift = shift;
    this.#isFirst = index === 0;
    const salt = BigInt.asUintN(48, BigInt(index) * 0x9e3779b97f4bn);
    const uuid = mapped((value) => value && (value ^ salt || salt));
    const flowId = (value: bigint): bigint => value < COUNTED_FLOW_IDS ? value ^ salt : value;
    const id = mapped((value) => this.#idFor(Number(value)));
    const micros = mapped((value) =>
      value && this.#timeOf(BUILTIN_CLOCK_MONOTONIC, value * 1000n) / 1000n
    );
    const process = within({ [ProcessDescriptor.pid]: id });
    const thread = within({
      [ThreadDescriptor.pid]: id,
      [ThreadDescriptor.tid]: id,
      [ThreadDescriptor.referenceTimestampUs]: micros,
    });
    this.#rules = {
      [TracePacket.trustedPacketSequenceId]: omit,
      [TracePacket.timestamp]: omit,
      [TracePacket.timestampClockId]: omit,
      [TracePacket.trustedPid]: id,
      [TracePacket.processDescriptor]: process,
      [TracePacket.threadDescriptor]: thread,
      [TracePacket.clockSnapshot]: (field, out) => this.#writeSnapshot(field, out),
      [TracePacket.trackDescriptor]: within({
        [TrackDescriptor.uuid]: uuid,
        [TrackDescriptor.parentUuid]: uuid,
        [TrackHint.threadUuid]: uuid,
        [TrackDescriptor.process]: process,
        [TrackDescriptor.thread]: thread,
      }),
      [TracePacket.tracePacketDefaults]: within({
        [TracePacketDefaults.timestampClockId]: mapped((clock) =>
          isSequenceClock(Number(clock)) ? clock : BUILTIN_CLOCK_BOOTTIME
        ),
        [TracePacketDefaults.trackEventDefaults]: within({
          [TrackEventDefaults.trackUuid]: uuid,
          [TrackEventDefaults.extraCounterTrackUuids]: uuid,
          [TrackEventDefaults.extraDoubleCounterTrackUuids]: uuid,
        }),
      }),
      [TracePacket.trackEvent]: within({
        [TrackEvent.trackUuid]: uuid,
        [TrackEvent.extraCounterTrackUuids]: uuid,
        [TrackEvent.extraDoubleCounterTrackUuids]: uuid,
        [TrackEvent.timestampAbsoluteUs]: micros,
        [TrackEvent.flowIds]: mapped(flowId, FIXED64),
        [TrackEvent.terminatingFlowIds]: mapped(flowId, FIXED64),
        [TrackEvent.flowIdsOld]: mapped(flowId),
        [TrackEvent.terminatingFlowIdsOld]: mapped(flowId),
      }),
      // These describe one recording, and its flushes would make a reader sort too little.
      [TracePacket.traceConfig]: omit,
      [TracePacket.traceUuid]: omit,
      [TracePacket.serviceEvent]: omit,
    };
  }

  add(packet: Uint8Array, sequenceId: number, builder: PacketBuilder): void {
    let sequence = this.#sequences.get(sequenceId);
    if (!sequence) {
      this.#sequences.set(
        sequenceId,
        sequence = { id: ++this.#namespace.lastSequenceId, defaultClock: 0 },
      );
    }
    let timestamp: bigint | undefined, clock = 0;
    for (const fields = new ProtoReader(packet); fields.next();) {
      if (fields.field === TracePacket.timestamp) timestamp = fields.bigUint();
      if (fields.field === TracePacket.timestampClockId) clock = fields.low;
      if (fields.field === TracePacket.trackEvent) this.isClosed = false;
      if (fields.field === TracePacket.traceStats) this.isClosed = true;
      if (fields.field === TracePacket.ftraceEvents) this.hasUnmovedTimes ||= this.#shift !== 0n;
      if (fields.field === TracePacket.clockSnapshot) {
        this.#timeline.addSnapshot(fields.message(), []);
      }
      if (fields.field !== TracePacket.tracePacketDefaults) continue;
      sequence.defaultClock = fields.numbers()[TracePacketDefaults.timestampClockId] ?? 0;
    }
    const out = builder.packet(sequence.id), actual = clock || sequence.defaultClock;
    if (timestamp !== undefined) {
      const isLocal = isSequenceClock(actual);
      out.int(TracePacket.timestamp, isLocal ? timestamp : this.#timeOf(actual, timestamp));
      if (clock !== 0) {
        out.int(TracePacket.timestampClockId, isLocal ? clock : BUILTIN_CLOCK_BOOTTIME);
      }
    }
    rewrite(new ProtoReader(packet), out, this.#rules);
  }

  /** The merged time of a timestamp on a global clock. One that is unknown counts as the primary. */
  #timeOf(clock: number, timestamp: bigint): bigint {
    const time = this.#timeline.timeOf(clock, timestamp);
    return (Number.isNaN(time) ? timestamp : this.#timeline.origin + BigInt(Math.round(time))) +
      this.#shift;
  }

  /** Keeps the sequence's own clocks, and ties them to the merged one. */
  #writeSnapshot(field: ProtoReader, out: HeapWriter): void {
    const kept: Uint8Array[] = [];
    let time: bigint | undefined, hasLocal = false;
    for (const clocks = field.message(); clocks.find(ClockSnapshot.clocks);) {
      const id = clocks.numbers()[ClockSnapshotClock.clockId] ?? 0, value = clocks.message();
      hasLocal ||= isSequenceClock(id);
      if (isSequenceClock(id) || (id === BUILTIN_CLOCK_REALTIME && this.#isFirst)) {
        kept.push(clocks.bytes());
      }
      if (!isSequenceClock(id) && (time === undefined || id === this.#timeline.primary)) {
        time = this.#timeOf(id, value.find(ClockSnapshotClock.timestamp) ? value.bigUint() : 0n);
      }
    }
    if (!hasLocal && !this.#isFirst) return;
    out.begin(TracePacket.clockSnapshot);
    for (const clock of kept) out.bytes(ClockSnapshot.clocks, clock);
    const hint = field.message();
    if (this.#isFirst && hint.find(SnapshotHint.wallClock)) out.int(hint.field, hint.bigUint());
    if (time !== undefined) {
      out.begin(ClockSnapshot.clocks).int(ClockSnapshotClock.clockId, BUILTIN_CLOCK_BOOTTIME).int(
        ClockSnapshotClock.timestamp,
        time,
      ).end();
    }
    out.end();
  }

  /** A process or thread id stays, unless an earlier trace has it. */
  #idFor(original: number): number {
    const { owners } = this.#namespace;
    if (!owners.has(original)) owners.set(original, this);
    if (owners.get(original) === this) return original;
    if (!this.#ids.has(original)) this.#ids.set(original, ++this.#namespace.lastMadeUpId);
    return this.#ids.get(original)!;
  }
}
