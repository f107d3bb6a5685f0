import { now } from "../clock/clock.ts";
import { findForeignManager, SPAN_KEY } from "../context/context.ts";
import { DEFAULT_LIMITS } from "../context/environment.ts";
import { type SpanContext, SpanRef } from "../context/span_ref.ts";
import { FROM_SUBITO } from "../format/conventions.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { BOOLEAN, checkOptions } from "../platform/options.ts";
import { ApiSpan } from "../track_event/api_span.ts";
import { tracePoints } from "../track_event/category.ts";
import { traceTimeOf, unixNanosOf } from "../track_event/span_time.ts";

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
  readonly links: { context: SpanContext; attributes?: object }[];
  readonly events: { name: string; time: [number, number]; attributes?: object }[];
  readonly instrumentationScope: { name: string; version?: string; schemaUrl?: string };
  spanContext(): SpanContext;
}

/** The SDK has applied its own limits. */
const NO_LIMITS = Object.fromEntries(
  Object.keys(DEFAULT_LIMITS).map((name) => [name, Infinity]),
) as typeof DEFAULT_LIMITS;
/** The SDK's times count milliseconds. One this close to the present is the present. */
const PRESENT_NS = 5e6;

/**
 * A `SpanProcessor` that copies the spans of an existing SDK set-up into Subito's sessions, with
 * their ids. The SDK goes on exporting them, and Subito's interceptors do not do so again.
 */
export class SubitoSpanProcessor {
  readonly #flags: number;
  readonly #copies = new WeakMap<object, ApiSpan>();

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
    if (FROM_SUBITO in span) return;
    const { name, kind, parentSpanContext, startTime, attributes, instrumentationScope } =
      span as SdkSpan;
    const { name: scope, version: scopeVersion, schemaUrl } = instrumentationScope;
    const category = tracePoints(scope || "unknown"), context = (span as SdkSpan).spanContext();
    if (!category.enabled) return;
    findForeignManager();
    const copy = new ApiSpan(category, name, {
      limits: NO_LIMITS,
      flags: this.#flags,
      scopeVersion,
      schemaUrl,
    });
    copy.parse(context.traceId, context.spanId);
    [copy.kind, copy.traceFlags, copy.traceState] = [kind, context.traceFlags, context.traceState];
    copy.attributeSet.startWith(attributes);
    this.#copies.set(span, copy);

    const given = parentContext?.getValue(SPAN_KEY) as object | undefined;
    const parent = parentSpanContext &&
      (given instanceof SpanRef
        ? given
        : this.#copies.get(given!) ?? SpanRef.from(parentSpanContext));
    copy.stamp(unixNanosOf(startTime));
    copy.open(parent, unlessPresent(startTime));
  }

  /** Ends the copy, with all that the span has gathered. */
  onEnd(span: object): void {
    const copy = this.#copies.get(span);
    if (!copy) return;
    const { name, status, attributes, events, links, endTime } = span as SdkSpan;
    for (const event of events) copy.addEvent(event.name, event.attributes, event.time);
    if (name !== copy.name) copy.updateName(name);
    copy.setAttributes(attributes).addLinks(links).setStatus(status).stamp(unixNanosOf(endTime));
    copy.close(unlessPresent(endTime));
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
