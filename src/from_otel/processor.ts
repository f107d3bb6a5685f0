import { now } from "../clock/clock.ts";
import { findForeignManager, SPAN_KEY } from "../context/context.ts";
import { DEFAULT_LIMITS } from "../context/limits.ts";
import { type AnySpan, refOf, setRefOf, type SpanContext, SpanRef } from "../context/span_ref.ts";
import { traceTimeOf, unixNanosOf } from "../context/span_time.ts";
import { tracePoints } from "../category/category.ts";
import { FROM_SUBITO } from "../format/conventions.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { BOOLEAN, checkOptions } from "../platform/check_options.ts";
import { SpanSource } from "../span/source.ts";
import { Span } from "../span/span.ts";
import { textOf } from "./tracers.ts";

/** Options for a {@linkcode SubitoSpanProcessor}. */
export interface SpanProcessorOptions {
  /** Lets Subito's interceptors export the copies too, for an SDK that has no exporter. */
  export?: boolean;
}

/** The parts of the SDK's `ReadableSpan` that are copied. */
interface SdkSpan {
  readonly name: string;
  readonly kind: number;
  readonly parentSpanContext?: SpanContext;
  readonly startTime: [number, number];
  readonly endTime: [number, number];
  readonly status: { code: number; message?: string };
  readonly attributes: object;
  readonly resource?: object;
  readonly links: { context: SpanContext; attributes?: object }[];
  readonly events: { name: string; time: [number, number]; attributes?: object }[];
  readonly instrumentationScope: { name: string; version?: string; schemaUrl?: string };
  spanContext(): SpanContext;
}

/** The SDK has applied its own limits. */
const NO_LIMITS = Object.fromEntries(
  Object.keys(DEFAULT_LIMITS).map((name) => [name, Infinity]),
) as typeof DEFAULT_LIMITS;
/**
 * The SDK's times are only good to a millisecond or so. One that is this close to the present is
 * replaced by a reading of the trace clock, which orders it correctly among slices.
 */
const PRESENT_NS = 5e6;

/**
 * A `SpanProcessor` that copies the spans of an existing SDK set-up into Subito's sessions, with
 * their ids. The SDK goes on exporting them, and Subito's interceptors do not do so again.
 */
export class SubitoSpanProcessor {
  readonly #flags: number;
  readonly #copies = new WeakMap<object, { copy: Span; name: string }>();
  readonly #sources = new WeakMap<object, SpanSource>();

  /**
   * Makes a processor.
   *
   * @throws {TypeError} If an option is invalid.
   */
  constructor(options: SpanProcessorOptions = {}) {
    checkOptions("make a span processor", options, { export: BOOLEAN });
    this.#flags = SpanInfoFlag.OTEL_API | (options.export ? 0 : SpanInfoFlag.FOREIGN);
  }

  /** Begins the copy. */
  onStart(span: object, parentContext?: { getValue(key: symbol): unknown }): void {
    try {
      this.#begin(span, parentContext);
    } catch {
      // The SDK would let an error from here reach the app. Losing the copy is the lesser harm.
    }
  }

  #begin(span: object, parentContext?: { getValue(key: symbol): unknown }): void {
    if (FROM_SUBITO in ((span as SdkSpan).resource ?? span)) return;
    const { name, kind, parentSpanContext, startTime, attributes, instrumentationScope } =
      span as SdkSpan;
    const source = this.#sourceOf(instrumentationScope), context = (span as SdkSpan).spanContext();
    if (source.category.currentSlots() === 0) return;
    findForeignManager();
    const copy = new Span(source, undefined);
    copy.parse(context.traceId, context.spanId);
    copy.kind = kind;
    copy.traceFlags = context.traceFlags;
    copy.traceState = context.traceState;
    this.#copies.set(span, { copy, name });
    // From now on, a slice or span of Subito's whose parent is the SDK's span finds the copy, and
    // is drawn under it.
    setRefOf(span as SdkSpan, copy);

    const given = refOf(parentContext?.getValue(SPAN_KEY) as AnySpan | undefined);
    const isGiven = given !== undefined && given.spanId === parentSpanContext?.spanId;
    const parent = isGiven ? given : parentSpanContext && SpanRef.from(parentSpanContext);
    const times = { time: unlessPresent(startTime), givenTime: unixNanosOf(startTime) };
    copy.open(parent, name, attributes, times);
  }

  /** Ends the copy, with all that the span has gathered. */
  onEnd(span: object): void {
    const { copy, name: firstName } = this.#copies.get(span) ?? {};
    if (!copy) return;
    try {
      const { name, status, attributes, events, links, endTime } = span as SdkSpan;
      for (const event of events) copy.addEvent(event.name, event.attributes, event.time);
      if (name !== firstName) copy.updateName(name);
      copy.setAttributes(attributes).addLinks(links).setStatus(status);
      copy.close(unlessPresent(endTime), unixNanosOf(endTime));
    } catch {
      // The span cannot be read, but its copy must not stay open.
      copy.close();
    }
  }

  #sourceOf(scope: SdkSpan["instrumentationScope"]): SpanSource {
    if (!this.#sources.has(scope)) {
      const category = tracePoints(textOf(scope.name) ?? "unknown"), { version, schemaUrl } = scope;
      this.#sources.set(
        scope,
        new SpanSource(category, NO_LIMITS, this.#flags, version, schemaUrl),
      );
    }
    return this.#sources.get(scope)!;
  }

  /** There is nothing to flush: the copies are already in shared memory. */
  forceFlush(): Promise<void> {
    return Promise.resolve();
  }

  /** There is nothing to shut down. */
  shutdown(): Promise<void> {
    return Promise.resolve();
  }
}

function unlessPresent(time: [number, number]): number | undefined {
  const traceTime = traceTimeOf(unixNanosOf(time));
  return traceTime === undefined || Math.abs(traceTime - now()) < PRESENT_NS
    ? undefined
    : traceTime;
}
