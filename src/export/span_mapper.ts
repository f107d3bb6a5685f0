/**
 * The one mapping from trace events to OpenTelemetry, for every exporter. docs/opentelemetry.md has
 * it as a table.
 *
 * @module
 */

import { DEFAULT_LIMITS, type Sampling, type SpanLimits } from "../context/environment.ts";
import { ERROR_ARGUMENT, OWN_CATEGORY } from "../format/conventions.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { BoundedMap } from "../platform/bounded_map.ts";
import { keyOfText } from "../platform/hash.ts";
import { isDictionary, type Pairs } from "../reader/annotations.ts";
import { ClockPoint } from "../reader/clocks.ts";
import {
  type EventRecord,
  HAS_ARGS,
  HAS_TYPED_DATA,
  ONE_FLOW,
  type TraceEvent,
} from "../reader/event.ts";
import { type Attributed, putArgument, putAttribute, toJson } from "./attributes.ts";
import { FlowLinks } from "./flow_links.ts";
import { OpenSpans } from "./open_spans.ts";
import { addNanos, type HrTime, type PointData, type Scope, SpanData } from "./span_data.ts";
import { SpanInfo } from "./span_info.ts";

export interface MapperOptions {
  readonly sampling: Sampling;
  /** For the spans of Subito's own API. Those of OpenTelemetry's have had theirs applied. */
  readonly limits: SpanLimits;
}

const { SAMPLED, FOREIGN, OTEL_API, LANE_CHANGE, THREW } = SpanInfoFlag;
/** A span holds no more events than this while it is open. */
const MAX_HELD_EVENTS = 10_000;
const MAX_SCOPES = 1024;

export class SpanMapper {
  readonly #sampling: Sampling;
  readonly #limits: Required<SpanLimits>;
  readonly #dropsEvents: boolean;
  readonly #onPoint: ((point: PointData) => void) | undefined;
  readonly #flows: FlowLinks;
  readonly #info = new SpanInfo();
  readonly #open = new OpenSpans();
  readonly #scopes = new BoundedMap<string, Scope>(MAX_SCOPES);
  #lastScope: Scope = { name: "" };
  /** For a trace with no wall clock: its first event counts as the present. */
  #madeUpWall: ClockPoint | undefined;
  /** For each track: its last start, and how many slices have shared it. */
  readonly #repeats = new WeakMap<object, { time: number; count: number; key: number }>();

  constructor(
    options: MapperOptions,
    onSpan: (span: SpanData) => void,
    onPoint?: (point: PointData) => void,
  ) {
    this.#sampling = options.sampling;
    this.#limits = { ...DEFAULT_LIMITS, ...options.limits };
    this.#dropsEvents = options.limits.eventCountLimit !== undefined;
    this.#onPoint = onPoint;
    this.#flows = new FlowLinks((span) =>
      (span.flags & (SAMPLED | FOREIGN)) === SAMPLED && onSpan(span)
    );
  }

  add(traceEvent: TraceEvent): void {
    const event = traceEvent as EventRecord;
    if (event.type === "begin") this.#begin(event, this.#info.read(event));
    else if (event.type === "end") this.#end(event, this.#info.read(event));
    else if (event.type === "counter") this.#counter(event);
    else if (event.category !== OWN_CATEGORY) this.#instant(event, this.#info.read(event));
  }

  /** Passes on the spans that waited for events before this time. */
  settle(before: number): void {
    this.#flows.settle(before);
  }

  #begin(event: EventRecord, info: SpanInfo): void {
    if (info.flags & LANE_CHANGE) {
      const moved = this.#open.find(info.span0, info.span1);
      if (moved) return void (event.attachment = moved);
    }
    const span = event.attachment = this.#start(event, info);
    if (info.hasSpanId) this.#open.add(span);
  }

  #start(event: EventRecord, info: SpanInfo): SpanData {
    const span = new SpanData(), { thread, process } = event.track;
    this.#identify(span, event, info);
    span.name = event.name;
    span.scope = this.#scopeOf(event.category, info.scopeVersion, info.schemaUrl);
    span.process = process;
    span.kind = info.kind;
    span.startedAt = event.timestamp;
    span.hasGivenStart = info.time !== undefined;
    span.start = info.time ?? this.#wallTime(event);
    if (span.flags & OTEL_API) {
      event.readArgs(span.attributes);
    } else {
      if (thread) span.attributes.push("thread.id", thread.tid);
      if (thread?.name) span.attributes.push("thread.name", thread.name);
      if (event.traits & (HAS_ARGS | HAS_TYPED_DATA)) {
        this.#addArguments(span, event, event.readArgs([]), this.#limits.attributeCountLimit);
      }
    }
    if (event.traits >= (info.hasSpanId ? 2 : 1) * ONE_FLOW) this.#flows.note(span, event);
    return span;
  }

  /** Gives a span its ids, its parent and its flags. */
  #identify(span: SpanData, event: EventRecord, info: SpanInfo): void {
    if (info.hasSpanId) {
      span.span0 = info.span0;
      span.span1 = info.span1;
    } else {
      const { origin } = event.scope.timeline;
      span.derive(
        this.#keyOf(event),
        origin === 0n ? event.timestamp : Number(origin) + event.timestamp,
      );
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
      span.flags = SAMPLED;
    }
    const { ratio, parentBased } = this.#sampling;
    const isUpToSampler = (span.flags & OTEL_API) === 0 && !(parentBased && span.hasParent);
    if (ratio < 1 && isUpToSampler && span.samplingPoint >= ratio) span.flags &= ~SAMPLED;
  }

  /** The key of an event's track, varied if an earlier event there had the same start. */
  #keyOf({ track, timestamp }: EventRecord): number {
    let last = this.#repeats.get(track);
    if (!last) {
      const key = typeof track.uuid === "number" ? track.uuid : keyOfText(String(track.uuid));
      this.#repeats.set(track, last = { time: NaN, count: 0, key });
    }
    last.count = last.time === timestamp ? last.count + 1 : 0;
    last.time = timestamp;
    return last.key - last.count * 2 ** 32;
  }

  #end(event: EventRecord, info: SpanInfo): void {
    if (info.flags & LANE_CHANGE) return;
    const span = event.begin!.attachment as SpanData;
    this.#open.delete(span);
    if (info.name !== undefined) span.name = info.name;
    span.statusCode = info.statusCode;
    span.statusMessage = info.statusMessage;
    span.links = info.links;
    span.droppedLinks = info.droppedLinks;
    span.droppedAttributes += info.droppedAttributes;
    const end = info.time ?? this.#timeWithin(span, event);
    span.end = (end[0] - span.start[0] || end[1] - span.start[1]) < 0 ? span.start : end;
    if (info.droppedEvents > span.droppedEvents) {
      this.#dropOldestEvents(span, info.droppedEvents - span.droppedEvents);
    }

    if (event.traits & (HAS_ARGS | HAS_TYPED_DATA)) {
      const args = event.readArgs([]);
      if (info.flags & THREW && args.at(-2) === ERROR_ARGUMENT) {
        this.#addException(span, args.splice(-2)[1]);
      }
      this.#addArguments(span, event, args, this.#limits.attributeCountLimit, span.flags);
    }
    if (event.unfinished) span.attributes.push("subito.unfinished", true);
    if (event.traits >= ONE_FLOW) this.#flows.note(span, event);
    this.#flows.finish(span, event.timestamp);
  }

  #instant(event: EventRecord, info: SpanInfo): void {
    if (info.flags & FOREIGN) return;
    const span = info.hasTrace
      ? this.#open.find(info.parent0, info.parent1)
      : event.enclosing?.attachment as SpanData | undefined;
    const isFull = span !== undefined && (span.flags & OTEL_API) === 0 &&
      (span.events?.length ?? 0) >= this.#limits.eventCountLimit;
    if (isFull && this.#dropsEvents) return void span.droppedEvents++;
    if (span === undefined || span.flags & FOREIGN || isFull) {
      // Rather than being lost, it becomes a span of no length.
      const own = this.#start(event, info);
      own.end = own.start;
      return this.#flows.finish(own, event.timestamp);
    }
    const data = {
      name: event.name,
      time: info.time ?? this.#timeWithin(span, event),
      attributes: [],
      droppedAttributes: info.droppedAttributes,
    };
    this.#addArguments(
      data,
      event,
      event.readArgs([]),
      this.#limits.attributePerEventCountLimit,
      info.flags,
    );
    if ((span.events ??= []).push(data) > MAX_HELD_EVENTS) {
      this.#dropOldestEvents(span, MAX_HELD_EVENTS / 10);
    }
    if (event.traits >= ONE_FLOW) this.#flows.note(span, event);
  }

  #counter(event: EventRecord): void {
    const { name, track: { unit, process }, value, category } = event;
    // One without a category rode on another event, as thread time does.
    if (this.#onPoint === undefined || name === "" || event.buffer.length === 0) return;
    this.#onPoint({
      name,
      unit,
      process,
      value,
      scope: this.#scopeOf(category, "", ""),
      time: this.#wallTime(event),
    });
  }

  #addArguments(
    target: Attributed,
    event: EventRecord,
    args: Pairs,
    countLimit: number,
    flags = 0,
  ): void {
    if (event.traits & HAS_TYPED_DATA) args.push(...Object.entries(event.ownFields).flat());
    for (let at = 0; at < args.length; at += 2) {
      const key = args[at] as string, value = args[at + 1];
      if (flags & OTEL_API) putAttribute(target, key, value, Infinity);
      else putArgument(target, key, value, countLimit, this.#limits.attributeValueLengthLimit);
    }
  }

  #addException(span: SpanData, thrown: unknown): void {
    const { name, message = toJson(thrown), stack } = isDictionary(thrown) ? thrown : {
      name: undefined,
      message: typeof thrown === "object" ? undefined : String(thrown),
      stack: undefined,
    };
    const event = { name: "exception", time: span.end, attributes: [], droppedAttributes: 0 };
    const details = { type: name, message, stacktrace: stack };
    putArgument(event, "exception", details, Infinity, this.#limits.attributeValueLengthLimit);
    (span.events ??= []).push(event);
    span.statusMessage = typeof message === "string" ? message : toJson(message);
  }

  #dropOldestEvents(span: SpanData, count: number): void {
    span.events?.splice(0, count);
    span.droppedEvents += count;
  }

  #scopeOf(name: string, version: string, schemaUrl: string): Scope {
    const last = this.#lastScope;
    if (last.name === name && last.version === version && last.schemaUrl === schemaUrl) return last;
    const key = version || schemaUrl ? JSON.stringify([name, version, schemaUrl]) : name;
    return this.#lastScope = this.#scopes.get(key) ??
      this.#scopes.set(key, { name, version, schemaUrl });
  }

  /** Counts from the span's start on the monotonic clock, whatever the wall clock has done since. */
  #timeWithin({ hasGivenStart, start, startedAt }: SpanData, event: EventRecord): HrTime {
    return hasGivenStart
      ? this.#wallTime(event)
      : addNanos(start[0], start[1], event.timestamp - startedAt);
  }

  #wallTime({ scope, timestamp }: EventRecord): HrTime {
    const point = scope.timeline.wallPointAt(timestamp) ??
      (this.#madeUpWall ??= new ClockPoint(BigInt(Date.now()), 1e6, false, timestamp));
    return addNanos(point.seconds, point.nanos, timestamp - point.time);
  }
}
