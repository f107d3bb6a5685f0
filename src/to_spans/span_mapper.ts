/**
 * The one mapping to OpenTelemetry's spans, for every exporter. Slices come as track events. Spans
 * come in runs while a session is live, and as track events from a stored trace.
 * docs/mapping.md has it as a table.
 *
 * @module
 */

import type { Sampling } from "../context/environment.ts";
import type { SpanLimits } from "../context/limits.ts";
import { ERROR_ARGUMENT, OWN_CATEGORY } from "../format/conventions.ts";
import { isCollection } from "../format/profile.ts";
import type { SpanIds } from "../format/ids.ts";
import { SpanFields } from "../format/span_fields.ts";
import { SpanFlag } from "../format/span_records.ts";
import { EntryKind, type RunEntry, SpanAt } from "../format/span_run.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { annotationValueOf, type Pairs } from "../reader/read_annotation.ts";
import {
  type EventRecord,
  HAS_ARGS,
  HAS_TYPED_DATA,
  ONE_FLOW,
  type TraceEvent,
} from "../reader/event.ts";
import { EarlyInstants } from "./early_instants.ts";
import { identifyAsRoot } from "./event_ids.ts";
import { FlowLinks } from "./flow_links.ts";
import { type LogAndGaugeOptions, LogsAndGauges } from "./logs_and_gauges.ts";
import { OpenSpans } from "./open_spans.ts";
import { Origins } from "./origins.ts";
import { decodeAttributes, decodeSpan, eventOfOptions } from "./run_decoder.ts";
import { SpanBuilder } from "./span_builder.ts";
import { addNanos, compareTimes, type HrTime, SpanData } from "./span_data.ts";
import { SpanInfo } from "./span_info_reader.ts";

export interface MapperOptions extends LogAndGaugeOptions {
  /**
   * Set for a stored trace, whose slices are sampled here. In a live session, each thread has
   * already asked its sampler.
   */
  readonly sampling?: Sampling | undefined;
  /**
   * They apply to the spans of Subito's own API. Spans made through OpenTelemetry's API had their
   * limits applied as they were recorded.
   */
  readonly limits: SpanLimits;
  /** For a viewer: gets each span that starts with an event. All spans then come out, sampled or not. */
  onStart?(span: SpanData, event: TraceEvent, isAsync: boolean): void;
  readonly holder?: SliceHolder | undefined;
}

/**
 * Holds slices that may never be sent, as `keep` does. With a holder, the mapper does not decode a
 * begin's arguments until the slice has ended, and for a bare slice not at all.
 */
export interface SliceHolder {
  noteBegin(span: SpanData): void;
  /** Takes a slice that has ended, and has nothing but what its begin says. It lacks its attributes. */
  takeBare(span: SpanData, begin: EventRecord): void;
}

const { SAMPLED, DECLINED, FOREIGN, IN_OPEN_SPAN, OTEL_API, LANE_CHANGE, THREW } = SpanInfoFlag;
const DECISIVE_FLAGS = SAMPLED | FOREIGN | SpanFlag.NEEDS_MAPPING | SpanFlag.OPEN |
  SpanFlag.UNFINISHED;
/** A span holds no more events than this while it is open. */
const MAX_HELD_EVENTS = 10_000;

/** Whether an entry is a span to export that has ended, and that needs nothing but its own fields. */
export function isPlainSpan(entry: RunEntry): boolean {
  return entry.kind === EntryKind.SPAN && (entry.int(SpanAt.flags) & DECISIVE_FLAGS) === SAMPLED;
}

export class SpanMapper {
  readonly #options: MapperOptions;
  readonly #builder: SpanBuilder;
  readonly #holder: SliceHolder | undefined;
  readonly #origins = new Origins();
  readonly #logsAndGauges: LogsAndGauges;
  readonly #flows: FlowLinks;
  readonly #info = new SpanInfo();
  readonly #open = new OpenSpans();
  readonly #early = new EarlyInstants((event) => this.#standAlone(event));

  constructor(
    options: MapperOptions,
    onSpan: (span: SpanData) => void,
  ) {
    this.#options = options;
    this.#builder = new SpanBuilder(options.limits);
    this.#holder = options.holder;
    this.#logsAndGauges = new LogsAndGauges(options, this.#origins);
    this.#flows = new FlowLinks((span) => this.#wants(span.flags) && onSpan(span));
  }

  /** For an exporter's stats: the flows that it has forgotten, if any. */
  get losses(): { evicted?: number } {
    return this.#flows.evicted > 0 ? { evicted: this.#flows.evicted } : {};
  }

  /** Whether any instants wait for their span. */
  get holdsInstants(): boolean {
    return !this.#early.isEmpty;
  }

  /** Lets go of those that wait for a span that will not come. */
  forgetInstantsOf(span: SpanIds): void {
    this.#early.take(span);
  }

  add(traceEvent: TraceEvent): void {
    const event = traceEvent as EventRecord;
    if (isCollection(event)) return;
    if (event.type === "begin") this.#begin(event, this.#info.read(event));
    else if (event.type === "end") this.#end(event);
    else if (event.type === "counter") this.#logsAndGauges.addCounter(event);
    else if (event.category !== OWN_CATEGORY) this.#instant(event, this.#info.read(event));
  }

  addEntry(entry: RunEntry): void {
    if (entry.kind !== EntryKind.SPAN || !this.#wants(entry.int(SpanAt.flags))) return;
    const fields = new SpanFields(entry), span = this.spanOf(fields), builder = this.#builder;
    const options = fields.options && eventOfOptions(fields.options);
    if (options) this.#flows.note(span, options, span.startedAt);
    if (span.flags & SpanFlag.OPEN) return;
    if (options) builder.addArguments(span, argumentsOf(options));
    if (fields.thrown) builder.addException(span, annotationValueOf(fields.thrown));
    if (span.flags & SpanFlag.UNFINISHED) builder.markUnfinished(span);
    this.#finish(span, span.startedAt);
  }

  /**
   * Decodes a span in a run, with its attributes. A plain span needs nothing more, and none of the
   * mapper's state, so an exporter can put this off until it sends the span.
   */
  spanOf(fields: SpanFields): SpanData {
    const span = decodeSpan(fields);
    if (span.flags & OTEL_API) {
      span.attributes = decodeAttributes(fields);
    } else {
      if (fields.options?.isUnderThread !== false) {
        this.#builder.addThread(span, fields.entry.thread);
      }
      this.#builder.addArguments(span, decodeAttributes(fields));
    }
    return span;
  }

  /** Gives a span the attributes of the event that it starts with. */
  addBeginAttributes(span: SpanData, event: EventRecord): void {
    if (span.flags & OTEL_API) {
      event.readArgs(span.attributes);
    } else {
      this.#builder.addThread(span, event.track.thread);
      if (hasArguments(event)) this.#builder.addArguments(span, argumentsOf(event));
    }
  }

  /** Passes on the spans that waited for events before this time. */
  settle(before: number): void {
    this.#flows.settle(before);
  }

  /** Passes on all that it holds, as nothing more will come. */
  finish(): void {
    this.#early.keepAtMost(0);
    this.settle(Infinity);
  }

  /** Whether a span with these flags is for Subito to pass on. */
  #wants(flags: number): boolean {
    return (flags & (SAMPLED | FOREIGN)) === SAMPLED || this.#options.onStart !== undefined;
  }

  #begin(event: EventRecord, info: SpanInfo): void {
    // In Subito's first file format, a span that moved to another lane was ended and begun again.
    // The new begin continues the same span.
    if (info.flags & LANE_CHANGE) {
      const moved = this.#open.find(info.span0, info.span1);
      if (moved) {
        event.attachment = moved;
        return;
      }
    }
    const span = this.#start(event, info);
    event.attachment = span;
    if (this.#holder === undefined) this.addBeginAttributes(span, event);
    else if (this.#wants(span.flags)) this.#holder.noteBegin(span);
    if (!info.hasSpanId) return;
    this.#open.add(span);
    this.#takeEarlyInstants(span);
  }

  #start(event: EventRecord, info: SpanInfo): SpanData {
    const span = new SpanData();
    this.#identify(span, event, info);
    span.name = event.name;
    span.scope = this.#origins.scopeOf(event.category, info.scopeVersion, info.schemaUrl);
    span.process = event.track.process;
    span.kind = info.kind;
    span.startedAt = event.timestamp;
    span.hasGivenStart = info.time !== undefined;
    span.start = info.time ?? this.#origins.wallTime(event);
    this.#options.onStart?.(span, event, info.hasSpanId);
    // Subito's first file format does not say how many flows are only arrows. There, a span has one
    // such flow, which leads to its children.
    this.#noteFlows(span, event, info.arrows ?? (info.hasSpanId ? 1 : 0));
    return span;
  }

  /** Gives a span its ids, its parent and its flags. */
  #identify(span: SpanData, event: EventRecord, info: SpanInfo): void {
    if (info.hasSpanId) {
      span.span0 = info.span0;
      span.span1 = info.span1;
    } else {
      identifyAsRoot(span, event);
    }
    const outer = event.enclosing?.attachment as SpanData | undefined;
    if (info.hasTrace) {
      span.copyTrace(info);
      span.parent0 = info.parent0;
      span.parent1 = info.parent1;
      span.flags = info.flags;
      span.traceState = info.traceState;
    } else if (outer) {
      span.copyTrace(outer);
      span.parent0 = outer.span0;
      span.parent1 = outer.span1;
      span.flags = outer.flags & 0xff;
      span.traceState = outer.traceState;
    } else {
      span.flags = info.flags & DECLINED ? 0 : SAMPLED;
    }
    if (this.#options.sampling === undefined || span.flags & OTEL_API) return;
    const { ratio, parentBased } = this.#options.sampling;
    if (span.samplingPoint >= ratio && !(parentBased && span.hasParent)) span.flags &= ~SAMPLED;
  }

  #end(event: EventRecord): void {
    // A span that never ended has no end event in the trace, so its status and links were written
    // with its begin.
    const info = this.#info.read(event.unfinished ? event.begin! : event), builder = this.#builder;
    if (info.flags & LANE_CHANGE && !event.unfinished) return;
    const span = event.begin!.attachment as SpanData;
    this.#open.delete(span);
    span.endedAt = event.unfinished ? Infinity : event.timestamp;
    if (info.name !== undefined) span.name = info.name;
    span.statusCode = info.statusCode;
    span.statusMessage = info.statusMessage;
    span.links = info.links;
    span.droppedLinks = info.droppedLinks;
    span.droppedAttributes += info.droppedAttributes;
    const end = (event.unfinished ? undefined : info.time) ?? this.#timeWithin(span, event);
    span.end = compareTimes(end, span.start) < 0 ? span.start : end;
    if (this.#holder !== undefined) {
      if (this.#isBare(span, event)) return this.#holder.takeBare(span, event.begin!);
      this.addBeginAttributes(span, event.begin!);
    }
    if (info.droppedEvents > span.droppedEvents) {
      dropOldestEvents(span, info.droppedEvents - span.droppedEvents);
    }
    if (hasArguments(event)) {
      const args = event.readArgs([]), threw = info.flags & THREW && args.at(-2) === ERROR_ARGUMENT;
      if (threw) builder.addException(span, args.splice(-2)[1]);
      builder.addArguments(span, argumentsOf(event, args));
    }
    if (event.unfinished) builder.markUnfinished(span);
    this.#noteFlows(span, event, 0);
    this.#finish(span, event.timestamp);
  }

  /** Whether a slice is to be exported, and is no more than its ids, name, times and first arguments. */
  #isBare(span: SpanData, { begin, unfinished, infoEnd, traits }: EventRecord): boolean {
    const hasOwnBytes = begin!.scope.interned.length > 0 && (begin!.traits & HAS_TYPED_DATA) === 0;
    return hasOwnBytes && !unfinished && (infoEnd | traits) === 0 && this.#wants(span.flags) &&
      (span.instants ?? span.events) === undefined && span.droppedInstants + span.kind === 0 &&
      span.traceState === "" && !span.hasGivenStart && !this.#flows.knows(span) &&
      this.#early.find(span.span0, span.span1) === undefined;
  }

  /** @param flowsUntil The time of its last flow, or any later. */
  #finish(span: SpanData, flowsUntil: number): void {
    this.#takeEarlyInstants(span);
    this.#builder.mergeInstants(span);
    this.#flows.finish(span, flowsUntil);
  }

  #instant(event: EventRecord, info: SpanInfo): void {
    this.#logsAndGauges.addInstant(event, info);
    if (!this.#wants(info.flags | SAMPLED)) return;
    const span = this.#spanAround(event, info);
    if (span !== undefined && this.#wants(span.flags | SAMPLED)) {
      return this.#adopt(span, event, info);
    }
    if (span !== undefined || (info.flags & IN_OPEN_SPAN) === 0) return this.#standAlone(event);
    if (!this.#wants(info.flags)) return;
    const waiting = this.#early.find(info.parent0, info.parent1);
    if (!this.#isFull(waiting?.events, info)) this.#early.add(event, info.parent0, info.parent1);
    else if (this.#builder.dropsInstants && waiting) waiting.dropped++;
    else if (!this.#builder.dropsInstants) this.#standAlone(event);
  }

  #spanAround(event: EventRecord, info: SpanInfo): SpanData | undefined {
    for (let outer = event.enclosing; outer !== undefined; outer = outer.enclosing) {
      const span = outer.attachment as SpanData;
      if (!info.hasTrace || (span.span0 === info.parent0 && span.span1 === info.parent1)) {
        return span;
      }
    }
    return info.hasTrace ? this.#open.find(info.parent0, info.parent1) : undefined;
  }

  /**
   * Whether a span has no room for another instant. The events of OpenTelemetry's API always have
   * room: their limit was applied as they were recorded.
   */
  #isFull(instants: readonly unknown[] | undefined, { flags }: SpanInfo): boolean {
    return (flags & OTEL_API) === 0 &&
      (instants?.length ?? 0) >= this.#builder.limits.eventCountLimit;
  }

  #adopt(span: SpanData, event: EventRecord, info: SpanInfo): void {
    if (this.#isFull(span.instants, info)) {
      if (this.#builder.dropsInstants) span.droppedInstants++;
      else this.#standAlone(event);
      return;
    }
    const time = info.time ?? this.#timeWithin(span, event);
    const data = {
      name: event.name,
      time,
      attributes: [],
      droppedAttributes: info.droppedAttributes,
    };
    if (hasArguments(event)) this.#builder.addEventArguments(data, argumentsOf(event), info.flags);
    if ((info.flags & OTEL_API) === 0) {
      (span.instants ??= []).push(data);
    } else {
      (span.events ??= []).push(data);
      if (span.events.length > MAX_HELD_EVENTS) dropOldestEvents(span, MAX_HELD_EVENTS / 10);
    }
    this.#noteFlows(span, event, info.arrows ?? 0);
  }

  #takeEarlyInstants(span: SpanData): void {
    const waiting = this.#early.take(span);
    if (waiting === undefined) return;
    span.droppedInstants += waiting.dropped;
    for (const event of waiting.events) this.#adopt(span, event, this.#info.read(event));
  }

  /** Rather than being lost, an instant that no span takes becomes a span of no length. */
  #standAlone(event: EventRecord): void {
    if (this.#logsAndGauges.logs(event)) return;
    const span = this.#start(event, this.#info.read(event));
    this.addBeginAttributes(span, event);
    span.end = span.start;
    span.endedAt = span.startedAt;
    this.#flows.finish(span, event.timestamp);
  }

  /**
   * Notes an event's flows, unless it has no more than `arrows`. That many only draw a relation
   * that the span's ids already state, and need no link.
   */
  #noteFlows(span: SpanData, event: EventRecord, arrows: number): void {
    if (event.traits >= (arrows + 1) * ONE_FLOW) this.#flows.note(span, event, event.timestamp);
  }

  /** Counts from the span's start on the monotonic clock, whatever the wall clock has done since. */
  #timeWithin({ hasGivenStart, start, startedAt }: SpanData, event: EventRecord): HrTime {
    return hasGivenStart
      ? this.#origins.wallTime(event)
      : addNanos(start[0], start[1], event.timestamp - startedAt);
  }
}

function hasArguments({ traits }: EventRecord): boolean {
  return (traits & (HAS_ARGS | HAS_TYPED_DATA)) !== 0;
}

/** The arguments of an event, and then its typed data. */
function argumentsOf(event: EventRecord, args: Pairs = event.readArgs([])): Pairs {
  if (event.traits & HAS_TYPED_DATA) args.push(...Object.entries(event.ownFields).flat());
  return args;
}

function dropOldestEvents(span: SpanData, count: number): void {
  span.events?.splice(0, count);
  span.droppedEvents += count;
}
