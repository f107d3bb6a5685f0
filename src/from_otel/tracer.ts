import {
  activeContext,
  type Context,
  findForeignManager,
  isUntraced,
  runInActiveManager,
  spanIn,
  withSpan,
} from "../context/context.ts";
import type { Sampling } from "../context/environment.ts";
import { DROP, sample, type Sampler, samplers } from "../context/sampler.ts";
import { BareSpan, NO_SPAN, refOf, type SpanRef } from "../context/span_ref.ts";
import { traceTimeOf, unixNanosOf } from "../context/span_time.ts";
import type { Processing } from "../span/run_span.ts";
import type { SpanSource } from "../span/source.ts";
import { Span, type StartExtras } from "../span/span.ts";
import { currentParent } from "../track_event/parents.ts";
import type { SpanOptions, Tracer } from "./shapes.ts";

const NO_OPTIONS: SpanOptions = {};
/** SpanKind.CONSUMER. */
const LAST_KIND = 4;

/** A tracer whose spans are written straight into shared memory. Its name is their category. */
export class SubitoTracer implements Tracer {
  readonly #source: SpanSource | undefined;
  readonly #sampler: Sampler | Sampling | undefined;
  readonly #defaultSampler: Sampling;
  readonly #processors: Processing | undefined;

  /**
   * @param source `undefined` if the SDK is disabled.
   * @param sampler The one that the provider was given. Else a registered provider's applies.
   */
  constructor(
    source: SpanSource | undefined,
    sampler: Sampler | Sampling | undefined,
    defaultSampler: Sampling,
    processors?: Processing,
  ) {
    this.#processors = processors;
    this.#source = source;
    this.#sampler = sampler;
    this.#defaultSampler = defaultSampler;
  }

  startSpan(name: string, options?: SpanOptions, context?: Context): SpanRef {
    try {
      return this.#start(name, options ?? NO_OPTIONS, context);
    } catch {
      // The options cannot be read.
      return NO_SPAN;
    }
  }

  #start(name: string, options: SpanOptions, context: Context | undefined): SpanRef {
    findForeignManager();
    if (isUntraced(context ?? activeContext())) return NO_SPAN;
    const source = this.#source, processors = this.#processors;
    const isOn = source !== undefined &&
      (source.category.currentSlots() !== 0 || processors !== undefined);
    const parent = options.root ? undefined : context ? refOf(spanIn(context)) : currentParent();
    if (!isOn) return passThrough(parent);

    const span = processors?.makeSpan(source, parent) ?? new Span(source, parent);
    const sampler = this.#sampler ?? samplers.registered ?? this.#defaultSampler;
    const { decision, attributes } = sample(sampler, span, parent, name, options, context);
    if (decision === DROP) return span;
    // Options may have getters that throw. They are read before the span is opened, since the
    // caller would not get the span, and so could never end it.
    const { kind, startTime, links } = options;
    if (typeof kind === "number" && kind >= 0 && kind <= LAST_KIND) span.kind = kind | 0;
    const extras = startTime === undefined ? undefined : startingAt(startTime);
    span.open(parent, name, options.attributes, extras);
    if (attributes) span.setAttributes(attributes);
    if (links) span.addLinks(links);
    processors?.announce(span, parent, context);
    return span;
  }

  startActiveSpan(name: string, second: unknown, third?: unknown, fourth?: unknown): never {
    const work = (fourth ?? third ?? second) as (span: SpanRef) => never;
    const options = (work === second ? undefined : second) as SpanOptions | undefined;
    const context = (fourth === undefined ? undefined : third) as Context | undefined;
    const span = this.startSpan(name, options, context);
    const inner = withSpan(context ?? activeContext(), span);
    return runInActiveManager(inner, work, span);
  }
}

function startingAt(time: unknown): StartExtras {
  const givenTime = unixNanosOf(time);
  return { time: traceTimeOf(givenTime), givenTime };
}

/**
 * A span that records nothing and has its parent's ids, so that the context is still passed on. The
 * parent itself will not do, since the caller is going to end the span that it gets.
 */
function passThrough(parent: SpanRef | undefined): SpanRef {
  if (parent === undefined) return NO_SPAN;
  const span = new BareSpan();
  span.joinTrace(parent);
  [span.span0, span.span1, span.isRemote] = [parent.span0, parent.span1, parent.isRemote];
  return span;
}
