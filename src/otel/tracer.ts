import {
  activeContext,
  type Context,
  findForeignManager,
  isUntraced,
  runInContext,
  SPAN_KEY,
  spanIn,
} from "../context/context.ts";
import type { Sampling } from "../context/environment.ts";
import { NO_SPAN, refOf, SpanRef } from "../context/span_ref.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { ApiSpan, type SpanOrigin } from "../track_event/api_span.ts";
import type { TracePoints } from "../track_event/category.ts";
import { currentParent } from "../track_event/recorder.ts";
import { traceTimeOf, unixNanosOf } from "../track_event/span_time.ts";
import { api } from "./api.ts";
import { contextWithSlice } from "./context_manager.ts";

/** OpenTelemetry's `Sampler`, of sdk-trace-base 2 or sdk-trace 3. */
export interface Sampler {
  /** Decides for a span that is about to start: 0 drops it, 1 records it, and 2 also samples it. */
  shouldSample(
    context: never,
    traceId: string,
    name: string,
    kind: never,
    attributes: never,
    links: never,
  ): { decision: number; attributes?: object; traceState?: { serialize(): string } };
}

const DROP = 0, SAMPLE = 2;
const NO_OPTIONS: api.SpanOptions = {};

/** A tracer whose spans are written straight into shared memory. Its name is their category. */
export class SubitoTracer implements api.Tracer {
  readonly #category: TracePoints | undefined;
  readonly #origin: SpanOrigin;
  readonly #sampler: Sampler | Sampling;

  /** @param category `undefined` if the SDK is disabled. */
  constructor(category: TracePoints | undefined, origin: SpanOrigin, sampler: Sampler | Sampling) {
    this.#category = category;
    this.#origin = origin;
    this.#sampler = sampler;
  }

  startSpan(name: string, options?: api.SpanOptions, context?: Context): api.Span {
    options ??= NO_OPTIONS;
    findForeignManager();
    if (isUntraced(context ?? activeContext())) return NO_SPAN as api.Span;
    const parent = options.root ? undefined : context ? refOf(spanIn(context)) : currentParent();
    if (!this.#category?.enabled) return passThrough(parent) as api.Span;

    const span = new ApiSpan(
      this.#category,
      typeof name === "string" ? name : String(name),
      this.#origin,
    );
    span.descendFrom(parent);
    span.kind = options.kind ?? 0;
    if (options.attributes) span.attributeSet.startWith(options.attributes);
    if (this.#sample(span, parent, options, context) === DROP) return span as api.Span;
    const start = options.startTime === undefined ? undefined : unixNanosOf(options.startTime);
    span.stamp(start);
    span.open(parent, traceTimeOf(start));
    if (options.links) span.addLinks(options.links);
    return span as api.Span;
  }

  startActiveSpan(name: string, second: unknown, third?: unknown, fourth?: unknown): never {
    const work = (fourth ?? third ?? second) as (span: api.Span) => never;
    const options = (work === second ? undefined : second) as api.SpanOptions | undefined;
    const context = (fourth === undefined ? undefined : third) as Context | undefined;
    const span = this.startSpan(name, options, context);
    const inner = (context ?? activeContext()).setValue(SPAN_KEY, span);
    return findForeignManager()
      ? api.context.with(inner, work, undefined, span)
      : runInContext(inner, work, span);
  }

  /** Sets the span's flags, and returns the decision. */
  #sample(
    span: ApiSpan,
    parent: SpanRef | undefined,
    options: api.SpanOptions,
    context?: Context,
  ): number {
    const sampler = this.#sampler;
    if (!("shouldSample" in sampler)) {
      if (parent === undefined || !sampler.parentBased) span.sample(sampler.ratio);
      span.traceFlags &= SpanInfoFlag.SAMPLED;
      return span.traceFlags === 0 ? DROP : SAMPLE;
    }
    const { decision, attributes, traceState } = sampler.shouldSample(
      (context ?? contextWithSlice()).setValue(SPAN_KEY, parent) as never,
      span.traceId,
      span.name,
      span.kind as never,
      (options.attributes ?? {}) as never,
      (options.links ?? []) as never,
    );
    span.traceFlags = decision === SAMPLE ? SpanInfoFlag.SAMPLED : 0;
    span.traceState = traceState ?? span.traceState;
    if (attributes) span.attributeSet.startWith(attributes);
    return decision;
  }
}

/** A span that records nothing and stands for its parent, which ending it must not end. */
function passThrough(parent: SpanRef | undefined): SpanRef {
  if (parent === undefined) return NO_SPAN;
  const span = new SpanRef();
  span.joinTrace(parent);
  [span.span0, span.span1, span.isRemote] = [parent.span0, parent.span1, parent.isRemote];
  return span;
}
