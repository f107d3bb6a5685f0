import * as clock from "../clock/clock.ts";
import { contextOf, type Link, RecordingSpan } from "../context/recording_span.ts";
import { BareSpan, headerOf, SpanRef } from "../context/span_ref.ts";
import { type TimeInput, traceTimeOf, unixNanosOf } from "../context/span_time.ts";
import { ERROR_ARGUMENT } from "../format/conventions.ts";
import * as records from "../format/span_records.ts";
import { Span as SpanFields, SpanLink, Status, StatusCode } from "../generated/otlp_messages.ts";
import { SpanExtras } from "../generated/subito.ts";
import { messageOf } from "../platform/text.ts";
import { Draft, type EventOptions } from "../track_event/draft.ts";
import type { EventSequence } from "../track_event/event_sequence.ts";
import * as sessions from "../track_event/sessions.ts";
import { SliceSpan } from "../track_event/slice_span.ts";
import * as fastPath from "./fast_path.ts";
import * as factStack from "./fact.ts";
import type { Fact } from "./fact.ts";
import { encodeOptions } from "./encode_options.ts";
import type { SpanSource } from "./source.ts";
import { SpanWriter } from "./span_writer.ts";

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const { now } = clock;
const { RecordKind, SpanFlag } = records;
const { firstSequenceIn, recording, sequences } = sessions;
const { facts, takeFact } = factStack;
const { tryAttribute, tryEnd, tryStart } = fastPath;

/** What few spans start with. */
export interface StartExtras {
  /** By the rules of a trace point. */
  readonly args?: unknown;
  readonly options?: EventOptions | undefined;
  /** When it started on the trace clock, if not now, and the same moment as the caller gave it. */
  readonly time?: number | undefined;
  readonly givenTime?: bigint | undefined;
}

/** The calls that `#record` tells apart, beyond the kinds of record. */
const SET_ATTRIBUTE = -1, SET_ATTRIBUTES = -2, SET_ARGUMENT = -3, RENAME = -4, THROW = -5;

let spanCount = 0;

/**
 * An async span, with the methods of Subito's API and of OpenTelemetry's. It keeps almost nothing:
 * each call becomes a record at once, and the service puts the span together. No call throws.
 */
export class Span extends RecordingSpan {
  readonly source: SpanSource;
  /** Names it in this thread's records. */
  readonly serial: number;
  kind = 0;
  /** The slots of the sessions that have lost its start. */
  #lost = 0;
  /**
   * `recording.serial` when the span started. A session's sequence with a higher serial came later,
   * never saw the start, and gets none of the span's records.
   */
  #sequenceSerial = 0;
  /** The objects given to `set`, which are read when it ends. */
  #lateValues: Map<string, unknown> | undefined;

  /** Makes a span with its ids. It records nothing until it is opened. */
  constructor(source: SpanSource, parent: SpanRef | undefined) {
    super();
    this.initialize();
    this.source = source;
    this.serial = ++spanCount | 0;
    this.flags = source.flags;
    this.descendFrom(parent, -spanCount);
  }

  override isRecording(): boolean {
    return this.#isOpen;
  }

  get #isOpen(): boolean {
    return (this.slots | this.#lost) !== 0;
  }

  /** Records the start. The caller has checked that its category is on. */
  open(parent: SpanRef | undefined, name: string, attributes: unknown, extras?: StartExtras): void {
    const solo = this.source.category.soloRecords;
    this.#sequenceSerial = recording.serial;
    if (parent instanceof SliceSpan) this.flags |= SpanFlag.UNDER_SLICE;
    try {
      const isPlain = solo !== undefined && extras === undefined && this.traceState === undefined;
      if (isPlain && tryStart(solo, this, parent, name, attributes)) this.slots = solo.bit;
    } catch {
      // A getter threw, or the stack overflowed. The fast path has committed nothing, so `#open`
      // can try again, and it deals with the error.
    }
    if (this.slots === 0) this.#open(parent, name, attributes, extras);
  }

  #open(
    parent: SpanRef | undefined,
    name: string,
    attributes: unknown,
    extras?: StartExtras,
  ): void {
    const level = facts.inUse, { category, limits } = this.source;
    let pending = category.slots;
    try {
      const fact = takeFact(RecordKind.START);
      fact.time = now();
      fact.name = typeof name === "string" ? name : messageOf(name);
      fact.other = parent;
      fact.addAttributes(attributes, limits.attributeCountLimit, limits.attributeValueLengthLimit);
      const state = headerOf(this.traceState);
      if (state) fact.push(SpanFields.traceState, state);
      const options = extras === undefined ? undefined : applyExtras(fact, extras);
      for (const given = fact.length; pending !== 0; pending &= pending - 1) {
        if (extras !== undefined) this.#addForSession(fact, given, extras.args, options, pending);
        const sequence = firstSequenceIn(pending), bit = pending & -pending;
        if (sequence !== undefined && SpanWriter.of(sequence).write(this, fact)) this.slots |= bit;
        else this.#lost |= bit;
      }
      fact.release();
    } catch {
      // The stack has overflowed, or a getter of the app's threw. Any call from here might overflow
      // again, so the loss is noted by setting fields alone. A sequence that was in the middle of a
      // record is torn, and gets a new writer.
      this.#lost |= pending;
      for (let slot = 0; slot < sequences.length; slot++) {
        const records = (pending >> slot & 1) === 0 ? undefined : sequences[slot]?.records;
        if (records === undefined) continue;
        records.torn ||= records.busy;
        records.busy = false;
        records.generation = 0;
        records.missedEvents++;
      }
    }
    facts.inUse = level;
  }

  /**
   * Adds the arguments and options of a start to `fact`, after its first `given` items. A function
   * among them is called once for each session, so it is evaluated again for each. Plain values are
   * added once.
   */
  #addForSession(
    fact: Fact,
    given: number,
    args: unknown,
    options: Draft | undefined,
    pending: number,
  ): void {
    const isFirst = (this.slots | this.#lost) === 0;
    if (!isFirst && typeof args !== "function" && options?.rare?.fields === undefined) return;
    fact.length = given;
    if (args !== undefined) fact.addArguments(args);
    const runtime = firstSequenceIn(pending)?.instance.runtime;
    const encoded = options && runtime && encodeOptions(options, runtime);
    if (encoded === undefined) return;
    fact.push(SpanExtras.options, encoded);
    this.flags |= SpanFlag.HAS_OPTIONS | SpanFlag.NEEDS_MAPPING;
  }

  override set(key: string, value: unknown): this {
    if (this.slots === 0) return this;
    if (typeof key !== "string") key = messageOf(key);
    const late = this.#lateValues, isObject = typeof value === "object" && value !== null;
    if (isObject && (late?.size ?? 0) < this.source.limits.attributeCountLimit) {
      (this.#lateValues ??= new Map()).set(key, value);
    } else {
      late?.delete(key);
      this.#record(SET_ARGUMENT, key, value);
    }
    return this;
  }

  override setAttribute(key: string, value: unknown): this {
    this.#lateValues?.delete(key);
    if (this.slots !== 0) this.#record(SET_ATTRIBUTE, key, value);
    return this;
  }

  override setAttributes(attributes: object): this {
    if (this.slots !== 0) this.#record(SET_ATTRIBUTES, "", attributes);
    return this;
  }

  protected override recordEvent(name: string, attributes: unknown, givenTime?: bigint): void {
    if (this.#isOpen) this.#record(RecordKind.EVENT, name, attributes, givenTime);
  }

  override addLink(link: Link): this {
    if (this.slots !== 0 && contextOf(link)) this.#record(RecordKind.LINK, "", link);
    return this;
  }

  override updateName(name: string): this {
    if (this.slots !== 0) this.#record(RENAME, name, undefined);
    return this;
  }

  /** Notes what the span's work threw. */
  fail(error: unknown): void {
    this.statusCode = StatusCode.ERROR;
    if (this.slots !== 0) this.#record(THROW, ERROR_ARGUMENT, error);
  }

  override end(time?: TimeInput): void {
    if (time === undefined) return this.close();
    const givenTime = unixNanosOf(time);
    this.close(traceTimeOf(givenTime), givenTime);
  }

  /** Records the end, once. The times are as in {@linkcode StartExtras}. */
  close(time?: number, givenTime?: bigint): void {
    if (!this.#isOpen) return;
    const late = this.#lateValues;
    this.#lateValues = undefined;
    if (late) { for (const [key, value] of late) this.#record(SET_ARGUMENT, key, value); }
    this.#record(RecordKind.END, "", time, givenTime);
    this.slots = this.#lost = 0;
  }

  /** The sequence of the only session that has the start, if it can take the fast path. */
  get #solo(): EventSequence | undefined {
    const { category } = this.source;
    const isSame = category.currentSlots() === this.slots &&
      this.#sequenceSerial === recording.serial;
    return isSame && this.#lost === 0 ? category.soloRecords : undefined;
  }

  /** Sends any later fact to the sessions that have the start. */
  #record(call: number, name: string, value: unknown, givenTime?: bigint): void {
    try {
      const solo = this.#solo;
      if (solo !== undefined && call === RecordKind.END) {
        if ((value ?? givenTime ?? this.statusMessage) === undefined && tryEnd(solo, this)) return;
      } else if (solo !== undefined && (call === SET_ATTRIBUTE || call === SET_ARGUMENT)) {
        if (tryAttribute(solo, this, name, value)) return;
      }
    } catch {
      // The fast path has committed nothing, so `#recordFact` can try again.
    }
    this.#recordFact(call, name, value, givenTime);
  }

  #recordFact(call: number, name: string, value: unknown, givenTime?: bigint): void {
    const level = facts.inUse;
    let pending = this.slots;
    try {
      const fact = takeFact(call < 0 ? RecordKind.UPDATE : call);
      fact.givenTime = givenTime;
      if (call === RecordKind.END) this.#fillEnd(fact, value as number | undefined);
      else this.#fill(fact, call, name, value);
      this.source.category.currentSlots();
      if (this.#sequenceSerial !== recording.serial) this.#forgetEndedSessions();
      if (this.#lost !== 0 && (call === RecordKind.END || call === RecordKind.EVENT)) this.#lose();
      for (pending = this.slots; pending !== 0; pending &= pending - 1) {
        const sequence = firstSequenceIn(pending);
        if (sequence !== undefined) SpanWriter.of(sequence).write(this, fact);
      }
      fact.release();
    } catch {
      // The stack may have overflowed, so as in `#open` the loss is noted without any call, even of
      // `push`. A missed end is written later, or the span would stay open.
      for (let slot = 0; slot < sequences.length; slot++) {
        const records = (pending >> slot & 1) === 0 ? undefined : sequences[slot]?.records;
        const ends = (records?.recordWriter as SpanWriter | undefined)?.missedEnds;
        if (records === undefined || ends === undefined) continue;
        if (call === RecordKind.END) ends[ends.length] = this;
        records.torn ||= records.busy;
        records.busy = false;
        records.generation = 0;
        records.missedEvents++;
      }
    }
    facts.inUse = level;
  }

  #fillEnd(fact: Fact, time: number | undefined): void {
    fact.time = time ?? now();
    if (this.statusMessage !== undefined) fact.push(Status.message, this.statusMessage);
  }

  #fill(fact: Fact, call: number, name: string, value: unknown): void {
    const { limits } = this.source, lengthLimit = limits.attributeValueLengthLimit;
    switch (call) {
      case SET_ATTRIBUTE:
        fact.addAttribute(name, value, lengthLimit);
        break;
      case SET_ATTRIBUTES:
        // Only the service knows which keys are new, so it applies the limit.
        fact.addAttributes(value, Infinity, lengthLimit);
        break;
      case SET_ARGUMENT:
        fact.addArgument(name, value);
        break;
      case THROW:
        fact.push(SpanExtras.thrown, fact.annotationOf(name, value));
        this.flags |= SpanFlag.NEEDS_MAPPING;
        break;
      case RENAME:
        fact.name = messageOf(name);
        break;
      case RecordKind.EVENT:
        fact.time = now();
        fact.name = typeof name === "string" ? name : messageOf(name);
        fact.addAttributes(value, limits.attributePerEventCountLimit, lengthLimit);
        break;
      case RecordKind.LINK: {
        const { context, attributes } = value as Link;
        fact.other = SpanRef.from(context) ?? new BareSpan();
        fact.addAttributes(attributes, limits.attributePerLinkCountLimit, lengthLimit);
        const state = headerOf(fact.other.traceState);
        if (state) fact.push(SpanLink.traceState, state);
      }
    }
  }

  /**
   * Clears the bits of sessions that have ended, and whose slot a later session has taken over.
   * That session never saw this span's start.
   */
  #forgetEndedSessions(): void {
    for (const [slot, serial] of recording.serials.entries()) {
      if (!(serial > this.#sequenceSerial)) continue;
      this.slots &= ~(1 << slot);
      this.#lost &= ~(1 << slot);
    }
    this.#sequenceSerial = recording.serial;
  }

  /** Counts one more lost event in each session that lost this span's start. */
  #lose(): void {
    for (let lost = this.#lost; lost !== 0; lost &= lost - 1) {
      firstSequenceIn(lost)?.records.lose(1);
    }
  }
}

/** Sets the time of a start, and returns its options if it has any. */
function applyExtras(fact: Fact, { options, time, givenTime }: StartExtras): Draft | undefined {
  const draft = options === undefined || options === null ? undefined : new Draft();
  draft?.applyOptions(options!, false);
  fact.dynamicName = draft?.rare?.dynamicName ?? false;
  fact.givenTime = givenTime;
  time = draft?.rare?.givenTime ?? time;
  fact.explicitTime = time !== undefined;
  if (time !== undefined) fact.time = time;
  return draft;
}
