import { threadTime } from "../clock/clock.ts";
import { idKey, type SpanRef } from "../context/span_ref.ts";
import { MAX_STATE_BYTES } from "../data_source/interned.ts";
import { StatusCode } from "../generated/otlp.ts";
import { EventCount, PacketHint, SpanInfo, SpanInfoFlag } from "../generated/subito.ts";
import { InternedData, TrackEvent } from "../generated/trace.ts";
import { keyOfText } from "../platform/hash.ts";
import type { MessageWriter } from "../protozero/message_writer.ts";
import { isInt64, MAX_SCALAR_BYTES, putLongVarint, tag, VARINT } from "../protozero/wire.ts";
import { writeAnnotations } from "./annotations.ts";
import { MAX_NAME_CHARS, truncate } from "./arg_list.ts";
import { adoptionFlags, wantsArrow, writeArrow } from "./arrows.ts";
import { type CategoryLabel, COUNTER, type Draft, END } from "./draft.ts";
import type { EventSequence } from "./event_sequence.ts";
import { EVENT_TAG, putLabel } from "./fast_path.ts";
import { SliceSpan } from "./slice_span.ts";
import { innermostSlice } from "./slice_stack.ts";
import {
  arrowFlowsFrom,
  MAX_IDS_BYTES,
  putArrowFlows,
  putParent,
  showFailure,
  spanInfoSchema,
} from "./span_info.ts";
import { THREAD_TRACK, TrackNode } from "./track.ts";

/** A longer name is written with each event, so that the tables stay small. */
export const MAX_INTERNED_CHARS = 256;
export const FILTERED_NAME = "FILTERED";
const MAX_COUNTER_TOTALS = 100_000;
const TRACK_TAG = tag(TrackEvent.trackUuid, VARINT);

export const THREAD_TIME_TRACK: TrackNode = new TrackNode(
  "counter",
  keyOfText("thread time"),
  THREAD_TRACK,
  { threadTime: true },
);

/** Turns any draft into a packet of one sequence, and interns what it names on first use. */
export class EventEncoder {
  readonly #sequence: EventSequence;
  readonly #keyIds: number[] = [];
  /** The sum of each incremental counter, and the generation that knows it. */
  readonly #totals = new Map<number, { sum: number; generation: number }>();
  #threadTime = 0;
  #threadTimeReadAt = -Infinity;
  /** Of the latest event: its time as a reader will see it, and the span that its arrow is from. */
  #writtenTime = 0.5;
  #arrowFrom: SpanRef | undefined;

  constructor(sequence: EventSequence) {
    this.#sequence = sequence;
  }

  /** Writes an event, once the sequence is prepared. */
  encode(draft: Draft, fields: Uint8Array | undefined): void {
    const sequence = this.#sequence, { type, track } = draft;
    const isStart = type !== END && type !== COUNTER;
    const categoryId = type === END ? 0 : this.#categoryId(draft.category);
    const nameId = isStart && !draft.dynamicName ? this.#nameId(draft.name) : 0;
    const hasArgs = draft.args.length > 0 && !sequence.config.filterDebugAnnotations;
    const needsIds = isStart && !this.#isImplied(draft);
    if (hasArgs) this.#internKeys(draft);
    if (track !== undefined) sequence.describe(track);
    if (draft.failed) sequence.interned.requireSchema(spanInfoSchema());
    sequence.writeState(false);

    const out = sequence.openPacket();
    this.#writtenTime = sequence.writeTimestamp(out, draft.time, draft.explicitTime);
    if (isStart) this.#count(out, draft.number);
    out.buffer[out.at] = EVENT_TAG;
    out.at = putLabel(out.view, out.enter(out.at + 1), type, nameId, categoryId);
    if (isStart && nameId === 0) out.string(TrackEvent.name, this.#shownName(draft));
    if (type === COUNTER) this.#writeCounterValue(out, draft);
    if (hasArgs) writeAnnotations(out, TrackEvent.debugAnnotations, draft.args, this.#keyIds);
    draft.writeRelations(out);
    if (fields !== undefined) out.raw(fields);
    if (draft.failed) showFailure(out);
    this.#arrowFrom = undefined;
    if (needsIds) this.#endArrow(out, draft);
    if (track !== undefined) {
      const at = out.room(MAX_SCALAR_BYTES);
      out.buffer[at] = TRACK_TAG;
      out.at = putLongVarint(out.view, at + 1, track.uuid);
    } else if (sequence.samplesThreadTime && !draft.explicitTime) {
      this.#writeThreadTime(out, draft.time);
    }
    if (needsIds || draft.failed || draft.info) this.#writeInfo(out.end(), draft, needsIds);
    out.finishTracePacket();
  }

  /** Asks for the arrow to the event that has just arrived, if that has the end of one. */
  writeArrowTo(draft: Draft): void {
    const parent = this.#arrowFrom;
    if (parent === undefined) return;
    this.#arrowFrom = undefined;
    writeArrow(this.#sequence, this.#writtenTime, parent, draft.span!, this.#shownName(draft));
  }

  /** Notes a step of an incremental counter that did not arrive, so that later values are right. */
  skipCounterValue(draft: Draft): void {
    if (draft.track!.settings.incremental) this.#addToTotal(draft);
  }

  /** Tells the reader the event's number, unless it would arrive at that by counting. */
  #count(out: MessageWriter, number: number): void {
    const expected = this.#sequence.nextNumber;
    this.#sequence.nextNumber = number + 1;
    if (number === expected) return;
    out.begin(PacketHint.eventCount).int(EventCount.next, number);
    if (expected < 0) out.bytes(EventCount.key, new Uint8Array(idKey.buffer));
    out.end();
  }

  /**
   * Whether a reader will find the event's parent and flags by itself. It takes the slice around
   * the event as the parent, and copies that one's flags. Without one, it starts a sampled trace.
   */
  #isImplied({ track, parentSlice, parentSpan, span }: Draft): boolean {
    if (parentSpan !== undefined) return false;
    const enclosing = track === undefined
      ? innermostSlice(undefined, this.#sequence.bit)
      : undefined;
    if (enclosing !== parentSlice) return false;
    return span === undefined ||
      (span.traceFlags === (span.parent?.traceFlags ?? SpanInfoFlag.SAMPLED) &&
        span.traceState === span.parent?.traceState);
  }

  /** Gives the event its ids, and the end of an arrow if it is to have one. */
  #endArrow(out: MessageWriter, draft: Draft): void {
    const { parentSpan } = draft;
    draft.span ??= new SliceSpan(draft.parentSlice?.asSpan() ?? parentSpan, draft.number);
    if (parentSpan === undefined || !wantsArrow(parentSpan, this.#sequence.bit)) return;
    this.#arrowFrom = parentSpan;
    out.at = putArrowFlows(out.view, out.room(MAX_IDS_BYTES), draft.span, parentSpan);
  }

  #writeInfo(out: MessageWriter, draft: Draft, needsIds: boolean): void {
    out.begin(PacketHint.spanInfo);
    if (needsIds) this.#writeIds(out, draft);
    draft.info?.(out);
    if (draft.failed) out.int(SpanInfo.statusCode, StatusCode.ERROR);
    if (draft.threw) out.int(SpanInfo.flags, SpanInfoFlag.THREW);
  }

  #writeIds(out: MessageWriter, { type, track, span, parentSpan }: Draft): void {
    const { parent, traceFlags, traceState } = span!;
    if (parent === undefined && track !== undefined) {
      // Another thread may have a slice open on that track, so only a reader knows if this is a root.
      out.int(SpanInfo.flags, traceFlags & SpanInfoFlag.SAMPLED ? 0 : SpanInfoFlag.DECLINED);
      return;
    }
    const adoption = parentSpan ? adoptionFlags(type, parentSpan, this.#sequence.bit) : 0;
    const arrows = this.#arrowFrom ? arrowFlowsFrom(this.#arrowFrom) : 0;
    out.at = putParent(out, out.room(MAX_IDS_BYTES), span!, parent, traceFlags | adoption, arrows);
    if (traceState) out.string(SpanInfo.traceState, traceState.serialize());
  }

  #categoryId(category: CategoryLabel): number {
    const { generation, interned } = this.#sequence;
    if (category.internedIn !== generation) {
      category.iid = interned.internName(InternedData.eventCategories, category.name);
      category.internedIn = generation;
    }
    return category.iid;
  }

  #nameId(name: string): number {
    if (name.length > MAX_INTERNED_CHARS) return 0;
    const { names, interned } = this.#sequence;
    return names.get(name) ?? interned.internName(InternedData.eventNames, name);
  }

  #shownName({ name, dynamicName }: Draft): string {
    const isFiltered = dynamicName && this.#sequence.config.filterDynamicEventNames;
    return isFiltered ? FILTERED_NAME : truncate(name, MAX_NAME_CHARS);
  }

  #internKeys({ args: { keys, length } }: Draft): void {
    for (let i = 0; i < length; i++) {
      const key = keys[i];
      if (key !== undefined) this.#keyIds[i] = this.#sequence.keys.get(key) ?? this.#addKey(key);
    }
  }

  #addKey(key: string): number {
    const { interned } = this.#sequence;
    const fits = key.length <= MAX_INTERNED_CHARS && interned.size < MAX_STATE_BYTES;
    return fits ? interned.internName(InternedData.debugAnnotationNames, key) : 0;
  }

  /** A reader's sum starts over with the state, so the first value after that is the whole sum. */
  #addToTotal({ track, value }: Draft): number {
    const { generation } = this.#sequence;
    let total = this.#totals.get(track!.uuid);
    if (!total) {
      total = { sum: 0, generation: 0 };
      if (this.#totals.size < MAX_COUNTER_TOTALS) this.#totals.set(track!.uuid, total);
    }
    total.sum += Number(value);
    const step = total.generation === generation ? Number(value) : total.sum;
    total.generation = generation;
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
    if (time - this.#threadTimeReadAt >= (this.#sequence.config.threadTimeSubsamplingNs ?? 0)) {
      this.#threadTime = threadTime()!;
      this.#threadTimeReadAt = time;
    }
    out.int(TrackEvent.extraCounterValues, this.#threadTime);
  }
}
