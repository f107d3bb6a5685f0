import { DEFAULT_LIMITS, type SpanLimits } from "../context/limits.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { isDictionary, type Pairs } from "../reader/read_annotation.ts";
import { type Attributed, putArgument, putAttribute, toJson } from "./attributes.ts";
import { compareTimes, type EventData, type SpanData } from "./span_data.ts";

/**
 * Turns what Subito's own API recorded into what OpenTelemetry has, within the limits. It is the
 * same for a slice and for a span, live and from a file.
 */
export class SpanBuilder {
  readonly limits: Required<SpanLimits>;
  /**
   * Whether instants beyond a span's limit on events are dropped, which happens only if the user
   * has set that limit. Otherwise they become spans of their own.
   */
  readonly dropsInstants: boolean;

  constructor(limits: SpanLimits) {
    this.limits = { ...DEFAULT_LIMITS, ...limits };
    this.dropsInstants = limits.eventCountLimit !== undefined;
  }

  addThread(
    { attributes }: SpanData,
    thread: { tid: number; name?: string | undefined } | undefined,
  ): void {
    if (thread) attributes.push("thread.id", thread.tid);
    if (thread?.name) attributes.push("thread.name", thread.name);
  }

  addArguments(span: SpanData, args: Pairs): void {
    this.#add(span, args, this.limits.attributeCountLimit, span.flags);
  }

  /** @param flags Those of the event's SpanInfo. */
  addEventArguments(event: Attributed, args: Pairs, flags: number): void {
    this.#add(event, args, this.limits.attributePerEventCountLimit, flags);
  }

  addException(span: SpanData, thrown: unknown): void {
    const { name, message = toJson(thrown), stack } = isDictionary(thrown) ? thrown : {
      name: undefined,
      message: typeof thrown === "object" ? undefined : String(thrown),
      stack: undefined,
    };
    const event = { name: "exception", time: span.end, attributes: [], droppedAttributes: 0 };
    const details = { type: name, message, stacktrace: stack };
    putArgument(event, "exception", details, Infinity, this.limits.attributeValueLengthLimit);
    (span.events ??= []).push(event);
    span.statusMessage = typeof message === "string" ? message : toJson(message);
  }

  markUnfinished(span: SpanData): void {
    span.attributes.push("subito.unfinished", true);
  }

  /** Puts the instants of a span that has ended among its events. */
  mergeInstants(span: SpanData): void {
    const { instants, events } = span;
    span.droppedEvents += span.droppedInstants;
    if (instants === undefined) return;
    span.events = events === undefined ? instants : [...instants, ...events].sort(byTime);
  }

  #add(target: Attributed, args: Pairs, countLimit: number, flags: number): void {
    for (let at = 0; at < args.length; at += 2) {
      const key = args[at] as string, value = args[at + 1];
      if (flags & SpanInfoFlag.OTEL_API) putAttribute(target, key, value, Infinity);
      else putArgument(target, key, value, countLimit, this.limits.attributeValueLengthLimit);
    }
  }
}

function byTime(a: EventData, b: EventData): number {
  return compareTimes(a.time, b.time);
}
