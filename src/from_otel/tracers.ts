import { tracePoints } from "../category/category.ts";
import {
  DEFAULT_LIMITS,
  envLimits,
  envSampling,
  isSdkDisabled,
  type Sampling,
  type SpanLimits,
  withoutUndefined,
} from "../context/environment.ts";
import type { Sampler } from "../context/sampler.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { BoundedMap } from "../platform/bounded_map.ts";
import { SpanSource } from "../span/source.ts";
import type { Tracer, TracerProvider } from "./shapes.ts";
import { SubitoTracer } from "./tracer.ts";

const MAX_TRACERS = 1024;

/** The tracers of a provider, which share its sampler and its limits. */
export class Tracers implements TracerProvider {
  readonly #sampler: Sampler | Sampling | undefined;
  readonly #defaultSampler: Sampling = envSampling();
  /** Apps ask for a tracer on each request, and each new one would be described to the service. */
  readonly #known = new BoundedMap<string, Tracer>(MAX_TRACERS);
  readonly #limits: Required<SpanLimits>;
  readonly #isDisabled = isSdkDisabled();

  constructor(sampler?: Sampler | Sampling, spanLimits: SpanLimits = {}) {
    this.#sampler = sampler;
    const limits = { ...DEFAULT_LIMITS, ...envLimits(), ...withoutUndefined(spanLimits) };
    // As in the SDK, a length limit of 0 is none.
    this.#limits = {
      ...limits,
      attributeValueLengthLimit: limits.attributeValueLengthLimit || Infinity,
    };
  }

  getTracer(name: string, version?: string, options?: { schemaUrl?: string }): Tracer {
    const schemaUrl = options?.schemaUrl;
    const key = version || schemaUrl ? `${name}\0${version}\0${schemaUrl}` : name;
    const known = this.#known.get(key);
    if (known) return known;
    const text = (value: unknown): string | undefined => value ? String(value) : undefined;
    const source = this.#isDisabled ? undefined : new SpanSource(
      tracePoints(name || "unknown"),
      this.#limits,
      SpanInfoFlag.OTEL_API,
      text(version),
      text(schemaUrl),
    );
    return this.#known.set(key, new SubitoTracer(source, this.#sampler, this.#defaultSampler));
  }
}
