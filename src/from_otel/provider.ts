import { findForeignManager } from "../context/context.ts";
import type { Sampling } from "../context/environment.ts";
import { DEFAULT_LIMITS, type SpanLimits } from "../context/limits.ts";
import { processing } from "../span/run_span.ts";
import type { Sampler } from "../context/sampler.ts";
import { denoTraces } from "../platform/deno_internals.ts";
import { registerSampler } from "../track_event/sessions.ts";
import { checkOptions, OBJECT, type Rule } from "../platform/check_options.ts";
import { api } from "./api.ts";
import { SubitoContextManager } from "./context_manager.ts";
import { Processors, type SpanProcessor } from "./processors.ts";
import { defaultPropagator, registeredPropagator, setUpPropagation } from "./propagation.ts";
import { DefaultPropagator } from "./propagator.ts";
import { processResource } from "./sdk_resource.ts";
import { Tracers } from "./tracers.ts";

// OpenTelemetry documents these.
/** @ignore */
type ContextManager = api.ContextManager;
/** @ignore */
type TextMapPropagator = api.TextMapPropagator;
/** @ignore */
type TracerProvider = api.TracerProvider;
/** @ignore */
type TracerOptions = api.TracerOptions;
/** @ignore */
type Tracer = api.Tracer;

/** Options for a {@linkcode SubitoTracerProvider}. */
export interface TracerProviderOptions {
  /**
   * Any sampler of OpenTelemetry's SDK, or the share of new traces to sample while other spans follow
   * their parent. The default is OTEL_TRACES_SAMPLER, and then 1. Once the provider is registered, it
   * also decides for slices, `span()` and HTTP spans.
   */
  sampler?: Sampler | number;
  /** The defaults are the OTEL_*_LIMIT variables, and then the SDK's. */
  spanLimits?: SpanLimits;
  /**
   * Processors of OpenTelemetry's SDK. Sessions record a span as these leave it. Once the provider is
   * registered, they also get the spans of `span()` and of auto-instrumentation.
   */
  spanProcessors?: readonly SpanProcessor[];
  /** The SDK's `Resource`, as processors see it. The default follows the OTEL_* variables. */
  resource?: { readonly attributes: object };
}

/** Options for {@linkcode SubitoTracerProvider.register}. `null` leaves that part unregistered. */
export interface RegisterOptions {
  /** The default is one on AsyncLocalStorage, which also knows Subito's slices and spans. */
  contextManager?: ContextManager | null;
  /** The default is what OTEL_PROPAGATORS names, and then W3C Trace Context with W3C Baggage. */
  propagator?: TextMapPropagator | null;
}

const LIMIT: Rule = ["a number from 0 up", (limit) => typeof limit === "number" && limit >= 0];
const PROCESSORS: Rule = [
  "an array of span processors",
  (list) =>
    Array.isArray(list) &&
    list.every((it) => typeof it?.onStart === "function" && typeof it.onEnd === "function"),
];

/**
 * OpenTelemetry's tracing API on Subito's fast path. Its spans go to the running sessions: to their
 * traces, and through their interceptors to a backend. Each tracer's name is a category.
 *
 * @example
 * ```ts
 * import { startTracing } from "../../mod.ts";
 * import { SubitoTracerProvider } from "../otel/mod.ts";
 *
 * const provider = new SubitoTracerProvider();
 * provider.register();
 * await using session = await startTracing();
 * provider.getTracer("shop").startActiveSpan("checkout", (span) => span.end());
 * ```
 */
export class SubitoTracerProvider implements TracerProvider {
  readonly #sampler: Sampler | Sampling | undefined;
  readonly #tracers: Tracers;
  readonly #processors: Processors | undefined;

  /**
   * Makes a provider.
   *
   * @throws {TypeError} If an option is invalid.
   */
  constructor(options: TracerProviderOptions = {}) {
    const action = "make a tracer provider";
    checkOptions(action, options, {
      sampler: [
        "a Sampler or a number from 0 to 1",
        (it) =>
          typeof it === "number"
            ? it >= 0 && it <= 1
            : typeof (it as Sampler)?.shouldSample === "function",
      ],
      spanLimits: OBJECT,
      spanProcessors: PROCESSORS,
      resource: ["a Resource", (it) => OBJECT[1](it) && "attributes" in (it as object)],
    });
    const { sampler, spanLimits = {}, spanProcessors = [], resource } = options;
    const rules = Object.fromEntries(Object.keys(DEFAULT_LIMITS).map((name) => [name, LIMIT]));
    checkOptions(action, spanLimits, rules as Record<keyof SpanLimits, Rule>, "spanLimits.");
    this.#sampler = typeof sampler === "number" ? { ratio: sampler, parentBased: true } : sampler;
    this.#processors = spanProcessors.length === 0
      ? undefined
      : new Processors(spanProcessors, processResource(resource?.attributes));
    this.#tracers = new Tracers(this.#sampler, spanLimits, this.#processors);
  }

  /** Flushes the processors. A session has its own `flush`. */
  async forceFlush(): Promise<void> {
    await this.#processors?.finish("forceFlush");
  }

  /** Shuts the processors down. Sessions go on until they are stopped. */
  async shutdown(): Promise<void> {
    await this.#processors?.finish("shutdown");
  }

  /** Returns a tracer, whose spans have `name` as their category and instrumentation scope. */
  getTracer(name: string, version?: string, options?: TracerOptions): Tracer {
    return this.#tracers.getTracer(name, version, options) as Tracer;
  }

  /**
   * Makes this the global provider, with a context manager and a propagator where there is none.
   *
   * @returns `false` if another provider is registered, as Deno's is under OTEL_DENO=true. Tracers
   *   from {@linkcode SubitoTracerProvider.getTracer} work all the same, and join its traces.
   */
  register(
    {
      contextManager = new SubitoContextManager(),
      propagator = defaultPropagator() as TextMapPropagator,
    }: RegisterOptions = {},
  ): boolean {
    if (contextManager && !findForeignManager()) {
      api.context.setGlobalContextManager(contextManager.enable());
    }
    // A default propagator was registered by auto-instrumentation, not chosen by the app, so it
    // counts as none.
    const before = registeredPropagator();
    const isFree = before === undefined || before instanceof DefaultPropagator;
    if (propagator && propagator !== before && isFree) {
      api.propagation.setGlobalPropagator(propagator);
    }
    setUpPropagation();
    findForeignManager();
    const isRegistered = api.trace.setGlobalTracerProvider(this);
    // Under OTEL_DENO, registering always fails. The app has still chosen this provider, so its
    // sampler and processors apply.
    if ((isRegistered || denoTraces()) && !this.#tracers.isDisabled) {
      if (this.#sampler !== undefined) registerSampler(this.#sampler);
      processing.registered = this.#processors;
    }
    return isRegistered;
  }
}
