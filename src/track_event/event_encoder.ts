import { threadTime } from "../clock/clock.ts";
import type { Instance } from "../data_source/instances.ts";
import { MAX_STATE_ENTRIES, Sequence } from "../data_source/sequence.ts";
import { writing } from "../data_source/typed_data.ts";
import { ABSOLUTE_CLOCK, INCREMENTAL_CLOCK } from "../format/conventions.ts";
import type { TrackEventConfig } from "../generated/config_types.ts";
import { StatusCode } from "../generated/otlp.ts";
import { SPAN_FIELD, SpanInfo, SpanInfoFlag } from "../generated/subito.ts";
import {
  EventName,
  InternedData,
  TracePacket,
  TracePacketDefaults,
  TrackEvent,
  TrackEventDefaults,
} from "../generated/trace.ts";
import { keyOfText } from "../platform/hash.ts";
import { messageOf } from "../platform/text.ts";
import { warnOnce } from "../platform/warn.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import type { MessageWriter, ProtoWriter } from "../protozero/message_writer.ts";
import { isInt64, MAX_SCALAR_BYTES } from "../protozero/wire.ts";
import { writeAnnotations } from "./annotations.ts";
import { MAX_NAME_CHARS, truncate } from "./arg_list.ts";
import { type CategoryLabel, COUNTER, type Draft, END } from "./draft.ts";
import { EVENT_TAG, putLabel, putTrack } from "./plain_packet.ts";
import { beginSpanInfo, spanInfoSchema } from "./span_info.ts";
import { THREAD_TRACK, TrackNode } from "./track.ts";
import { writeTrackDescriptor } from "./track_descriptor.ts";

/** A longer name is written with each event, so that the tables stay small. */
const MAX_INTERNED_CHARS = 256;
const MAX_COUNTER_TOTALS = 100_000;
const THREAD_TIME_TRACK = new TrackNode("counter", keyOfText("thread time"), THREAD_TRACK, {
  threadTime: true,
});

/** Turns drafts into packets, interning names and describing tracks on their first use. */
export abstract class EventEncoder extends Sequence {
  readonly config: TrackEventConfig;
  /** Whether events have the shape that the fast path writes. */
  readonly isPlain: boolean;
  protected readonly takesAmendments: boolean = this.instance.record.backend === "in-process";
  protected readonly names: Map<unknown, number> = this.internTable(InternedData.eventNames);
  readonly #categories = this.internTable(InternedData.eventCategories);
  protected readonly keys: Map<unknown, number> = this.internTable(
    InternedData.debugAnnotationNames,
  );
  readonly #keyIds: number[] = [];
  readonly #tracks = new Set<number>();
  /** The sum of each incremental counter, and the generation that knows it. */
  readonly #totals = new Map<number, { sum: number; generation: number }>();
  /** The generation that has the schema of SpanInfo. */
  protected spanSchemaIn = 0;
  readonly #samplesThreadTime: boolean;
  #threadTime = 0;
  #threadTimeReadAt = -Infinity;

  constructor(instance: Instance) {
    super(instance);
    const config = this.config = instance.record.config.trackEventConfig ?? {};
    this.timeUnit = config.timestampUnitMultiplier || 1;
    this.#samplesThreadTime = !!config.enableThreadTimeSampling && threadTime() !== undefined;
    this.isPlain = this.timeUnit === 1 && !this.#samplesThreadTime &&
      !config.disableIncrementalTimestamps;
  }

  /** Writes the descriptor of a track again, because it has changed. */
  redescribe(track: TrackNode): void {
    this.#tracks.delete(track.uuid);
    track.describedIn = -1;
    if (!this.prepare()) return;
    this.describe(track);
    this.writer.finishTracePacket();
    this.arrived();
  }

  protected override writeDefaults(out: ProtoWriter): void {
    const absolute = this.config.disableIncrementalTimestamps;
    out.int(TracePacketDefaults.timestampClockId, absolute ? ABSOLUTE_CLOCK : INCREMENTAL_CLOCK)
      .begin(TracePacketDefaults.trackEventDefaults)
      .int(TrackEventDefaults.trackUuid, THREAD_TRACK.uuid);
    if (this.#samplesThreadTime) {
      out.int(TrackEventDefaults.extraCounterTrackUuids, THREAD_TIME_TRACK.uuid);
    }
    out.end();
  }

  protected override onReset(): void {
    this.#tracks.clear();
    this.describe(this.#samplesThreadTime ? THREAD_TIME_TRACK : THREAD_TRACK);
  }

  protected describe(track: TrackNode): void {
    if (track.describedIn === this.generation && this.generation !== 0) return;
    if (!this.#tracks.has(track.uuid)) {
      if (track.parent) this.describe(track.parent);
      writeTrackDescriptor(this.openPacket(), track, this.instance.runtime);
      this.#tracks.add(track.uuid);
      this.stateEntries++;
    }
    track.describedIn = this.generation;
  }

  /** Runs the app's `fields` callback, away from shared memory, where it can do no harm. */
  protected renderFields(fields: (event: ProtoWriter) => void): Uint8Array | undefined {
    const out = new HeapWriter(), outer = writing.sequence, generation = this.generation;
    try {
      writing.sequence = this;
      fields(out);
      // If it traced and the state started over, its interned ids are void.
      return this.generation === generation ? out.endAll().contents() : undefined;
    } catch (error) {
      this.generation = 0;
      warnOnce("fields", `the "fields" callback of an event threw: ${messageOf(error)}`);
    } finally {
      writing.sequence = outer;
    }
  }

  /**
   * Writes an event after `prepare`, and notes its `writtenTime`.
   *
   * @param withParent Whether to name the draft's parent, which its place does not imply.
   */
  protected encode(draft: Draft, withParent: boolean, fields: Uint8Array | undefined): void {
    const { type, track, owner, parent } = draft;
    const hasLabel = type !== END;
    const categoryId = hasLabel ? this.#categoryId(draft.category) : 0;
    const isNamed = hasLabel && type !== COUNTER;
    const nameId = isNamed && !draft.dynamicName ? this.#nameId(draft.name) : 0;
    const hasArgs = draft.args.length > 0 && !this.config.filterDebugAnnotations;
    if (hasArgs) this.#internKeys(draft);
    if (track !== undefined) this.describe(track);
    if (
      (owner !== undefined || withParent || draft.failed) && this.spanSchemaIn !== this.generation
    ) {
      this.requireSchema(spanInfoSchema());
      this.spanSchemaIn = this.generation;
    }
    this.writeState(false);

    const out = this.openPacket();
    draft.writtenTime = this.writeTimestamp(out, draft.time, draft.explicitTime);
    out.buffer[out.at] = EVENT_TAG;
    out.at = putLabel(out.view, out.enter(out.at + 1), type, nameId, categoryId);
    if (isNamed && nameId === 0) out.string(TrackEvent.name, this.#inlineName(draft));
    if (type === COUNTER) this.#writeCounterValue(out, draft);
    if (hasArgs) writeAnnotations(out, TrackEvent.debugAnnotations, draft.args, this.#keyIds);
    if (draft.flows) writeFlows(out, TrackEvent.flowIds, draft.flows);
    if (draft.terminatingFlows) {
      writeFlows(out, TrackEvent.terminatingFlowIds, draft.terminatingFlows);
    }
    if (fields !== undefined) out.raw(fields);
    if (owner !== undefined) {
      owner.annotate(out, draft);
    } else if (withParent) {
      if (parent!.awaitsFlow) out.words(TrackEvent.flowIds, parent!.span0, parent!.span1);
      beginSpanInfo(out, parent!, parent, 0).end();
    } else if (draft.failed) {
      out.begin(SPAN_FIELD).int(SpanInfo.statusCode, StatusCode.ERROR).int(
        SpanInfo.flags,
        SpanInfoFlag.THREW,
      ).end();
    }
    // An amendment refers to the bytes before it, so the track comes last.
    if (track !== undefined) out.at = putTrack(out.view, out.room(MAX_SCALAR_BYTES), track);
    else if (this.#samplesThreadTime && !draft.explicitTime) this.#writeThreadTime(out, draft.time);
    out.end();
    if (draft.amendment !== 0 && this.takesAmendments) {
      out.int(draft.amendment, draft.bookmark);
    }
    out.finishTracePacket();
  }

  /** Writes a delta where it can, and returns the time as a reader will see it. */
  protected writeTimestamp(out: MessageWriter, nanos: number, explicit: boolean): number {
    const unit = this.timeUnit;
    let time = unit === 1 ? nanos : Math.floor(nanos / unit);
    if (explicit) {
      out.int(TracePacket.timestamp, time).int(TracePacket.timestampClockId, ABSOLUTE_CLOCK);
    } else {
      // Events keep their order and never share a nanosecond, which keeps slices' ids apart.
      time = Math.max(time, unit === 1 ? this.clock + 1 : this.clock);
      const since = this.config.disableIncrementalTimestamps ? 0 : this.clock;
      out.int(TracePacket.timestamp, time - since);
      this.clock = time;
    }
    return time * unit;
  }

  #add(table: Map<unknown, number>, field: number, text: string): number {
    const id = table.size + 1;
    this.addEntry(field, id).string(EventName.name, text);
    table.set(text, id);
    return id;
  }

  #categoryId(category: CategoryLabel): number {
    if (category.internedIn !== this.generation) {
      category.iid = this.#categories.get(category.name) ??
        this.#add(this.#categories, InternedData.eventCategories, category.name);
      category.internedIn = this.generation;
    }
    return category.iid;
  }

  #nameId(name: string): number {
    if (name.length > MAX_INTERNED_CHARS) return 0;
    return this.names.get(name) ?? this.#add(this.names, InternedData.eventNames, name);
  }

  #inlineName({ name, dynamicName }: Draft): string {
    const isFiltered = dynamicName && this.config.filterDynamicEventNames;
    return isFiltered ? "FILTERED" : truncate(name, MAX_NAME_CHARS);
  }

  #internKeys({ args: { keys, length } }: Draft): void {
    for (let i = 0; i < length; i++) {
      const key = keys[i];
      if (key !== undefined) this.#keyIds[i] = this.keys.get(key) ?? this.#addKey(key);
    }
  }

  #addKey(key: string): number {
    const fits = key.length <= MAX_INTERNED_CHARS && this.stateEntries < MAX_STATE_ENTRIES;
    return fits ? this.#add(this.keys, InternedData.debugAnnotationNames, key) : 0;
  }

  /** Notes a step of an incremental counter that did not arrive, so that later values are right. */
  protected skipCounterValue(draft: Draft): void {
    if (draft.track!.settings.incremental) this.#addToTotal(draft);
  }

  /** A reader's sum starts over with the state, so the first value after that is the whole sum. */
  #addToTotal({ track, value }: Draft): number {
    let total = this.#totals.get(track!.uuid);
    if (!total) {
      total = { sum: 0, generation: 0 };
      if (this.#totals.size < MAX_COUNTER_TOTALS) this.#totals.set(track!.uuid, total);
    }
    total.sum += Number(value);
    const step = total.generation === this.generation ? Number(value) : total.sum;
    total.generation = this.generation;
    return step;
  }

  #writeCounterValue(out: MessageWriter, draft: Draft): void {
    const value = draft.track!.settings.incremental ? this.#addToTotal(draft) : draft.value;
    if (typeof value === "bigint" ? BigInt.asIntN(64, value) === value : isInt64(value)) {
      out.int(TrackEvent.counterValue, value);
    } else {
      out.double(TrackEvent.doubleCounterValue, Number(value));
    }
  }

  #writeThreadTime(out: MessageWriter, time: number): void {
    if (time - this.#threadTimeReadAt >= (this.config.threadTimeSubsamplingNs ?? 0)) {
      this.#threadTime = threadTime()!;
      this.#threadTimeReadAt = time;
    }
    out.int(TrackEvent.extraCounterValues, this.#threadTime);
  }
}

function writeFlows(out: MessageWriter, field: number, ids: readonly (number | bigint)[]): void {
  for (const id of ids) out.fixed64(field, id);
}
