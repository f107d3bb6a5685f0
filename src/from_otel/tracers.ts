import { tracePoints } from "../category/category.ts";
import {
  envLimits,
  envSampling,
  isSdkDisabled,
  type Sampling,
  withoutUndefined,
} from "../context/environment.ts";
import { DEFAULT_LIMITS, type SpanLimits } from "../context/limits.ts";
import type { Sampler } from "../context/sampler.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { BoundedMap } from "../platform/bounded_map.ts";
import { messageOf } from "../platform/text.ts";
import type { Processing } from "../span/run_span.ts";
import { SpanSource } from "../span/source.ts";
import { MAX_NAME_CHARS } from "../track_event/event_types.ts";
import { joiningTracer, SERVER_MIDDLEWARE } from "./joining_tracer.ts";
import type { Tracer, TracerProvider } from "./shapes.ts";
import { SubitoTracer } from "./tracer.ts";

const MAX_TRACERS = 1024;

/** The tracers of a provider, which share its sampler and its limits. */
export class Tracers implements TracerProvider {
  readonly #sampler: Sampler | Sampling | undefined;
  readonly #defaultSampler: Sampling = envSampling();
  /**
   * Many apps ask for a tracer on each request. A new one each time would be a new scope, which has
   * to be described to the service.
   */
  readonly #known = new BoundedMap<string, Tracer>(MAX_TRACERS);
  readonly #limits: Required<SpanLimits>;
  readonly #processors: Processing | undefined;
  readonly isDisabled: boolean = isSdkDisabled();

  constructor(sampler?: Sampler | Sampling, spanLimits: SpanLimits = {}, processors?: Processing) {
    this.#processors = processors;
    this.#sampler = sampler;
    const limits = { ...DEFAULT_LIMITS, ...envLimits(), ...withoutUndefined(spanLimits) };
    // As in the SDK, a length limit of 0 is none.
    this.#limits = {
      ...limits,
      attributeValueLengthLimit: limits.attributeValueLengthLimit || Infinity,
    };
  }

  getTracer(name: string, version?: string, options?: { schemaUrl?: string }): Tracer {
    name = textOf(name) ?? "unknown";
    version = textOf(version);
    const schemaUrl = schemaUrlOf(options);
    const key = version || schemaUrl ? `${name}\0${version}\0${schemaUrl}` : name;
    const known = this.#known.get(key);
    if (known) return known;
    const source = this.isDisabled ? undefined : new SpanSource(
      tracePoints(name),
      this.#limits,
      SpanInfoFlag.OTEL_API,
      version,
      schemaUrl,
    );
    const tracer = new SubitoTracer(source, this.#sampler, this.#defaultSampler, this.#processors);
    return this.#known.set(key, name === SERVER_MIDDLEWARE ? joiningTracer(tracer) : tracer);
  }
}

/** Libraries ask for tracers whether or not anything records, so no value is refused. */
export function textOf(value: unknown): string | undefined {
  if (!value) return undefined;
  return (typeof value === "string" ? value : messageOf(value)).slice(0, MAX_NAME_CHARS) ||
    undefined;
}

function schemaUrlOf(options: { schemaUrl?: string } | undefined): string | undefined {
  try {
    return textOf(options?.schemaUrl);
  } catch {
    return undefined;
  }
}
