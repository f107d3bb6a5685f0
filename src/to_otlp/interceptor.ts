import { RunReader } from "../format/span_run.ts";
import {
  type BuiltInInterceptor,
  type InterceptorStats,
  TRAITS,
  type Traits,
} from "../interceptor/interceptor.ts";
import { afterInBackground, type Timer } from "../platform/timers.ts";
import type { TraceEvent } from "../reader/event.ts";
import { SpanMapper } from "../to_spans/span_mapper.ts";
import { Batcher } from "./batcher.ts";
import { copySpan, SpanCopier } from "./copy_span.ts";
import { writePoint, writeSpan } from "./encode.ts";
import { Sender } from "./sender.ts";
import type { Destination, OtlpSettings } from "./settings.ts";

const KEPT_UP_BYTES = 8 << 20;

interface Signal {
  readonly batcher: Batcher;
  readonly sender: Sender;
}

/** Maps events to spans and gauges, encodes them as they finish, and posts them. */
export class OtlpInterceptor implements BuiltInInterceptor {
  readonly isStored: boolean;
  readonly name = "otlp";
  readonly [TRAITS]: Traits;
  readonly #settings: OtlpSettings;
  readonly #runs = new RunReader();
  readonly #copier: SpanCopier;
  #spans: Signal | undefined;
  #points: Signal | undefined;
  #mapper!: SpanMapper;
  #timer: Timer | undefined;

  /** @param isStored Whether it gets a trace that was recorded earlier, and not a session. */
  constructor(settings: OtlpSettings, isStored: boolean = false) {
    this.isStored = isStored;
    this.#settings = settings;
    this.#copier = new SpanCopier(settings.limits);
    this[TRAITS] = {
      recipe: { module: import.meta.url, options: settings },
      sampling: settings.traces && settings.sampling,
      takeRuns: (runs) => this.#takeRuns(runs),
      isCatchingUp: () => this.#signals.some(({ sender }) => sender.isCatchingUp),
    };
  }

  get #signals(): Signal[] {
    return [this.#spans, this.#points].filter((signal) => signal !== undefined);
  }

  setup(): void {
    const spans = this.#spans = this.#open(this.#settings.traces, "spans");
    const points = this.#points = this.#open(this.#settings.metrics, "counters");
    const { limits, sampling } = this.#settings;
    this.#mapper = new SpanMapper(
      { limits, sampling: this.isStored ? sampling : undefined },
      (span) => spans?.batcher.add(span, writeSpan),
      points && ((point) => points.batcher.add(point, writePoint)),
    );
  }

  event(event: TraceEvent): void {
    if (!this.#settings.isDisabled) this.#mapper.add(event);
  }

  idle(settledBefore: number): void {
    this.#mapper.settle(settledBefore);
    if (this.#signals.every(({ batcher }) => batcher.count === 0)) return;
    this.#timer ??= afterInBackground(this.#settings.batchDelayMs, () => this.#seal());
  }

  /** Resolves when the queues have room. For a caller that can wait, unlike a traced app. */
  async keepUp(): Promise<void> {
    await Promise.all(
      this.#signals.map(({ sender }) =>
        sender.drainedTo(Math.min(KEPT_UP_BYTES, sender.destination.maxQueueBytes / 8))
      ),
    );
  }

  async flush(): Promise<void> {
    this.#mapper.settle(Infinity);
    this.#seal();
    await Promise.all(this.#signals.map(({ sender }) => sender.drainedTo(0)));
  }

  async stop(timeoutMs: number): Promise<Omit<InterceptorStats, "name">> {
    this.#mapper.finish();
    this.#seal();
    await Promise.all(this.#signals.map(({ sender }) => sender.close(timeoutMs)));
    const spans = this.#spans?.sender,
      points = this.#points?.sender,
      error = spans?.error ?? points?.error;
    return {
      exported: spans?.exported ?? 0,
      dropped: spans?.dropped ?? 0,
      exportedPoints: points?.exported ?? 0,
      droppedPoints: points?.dropped ?? 0,
      ...this.#mapper.losses,
      ...(error !== undefined && { error }),
    };
  }

  #takeRuns(runs: Uint8Array): void {
    const batcher = this.#spans?.batcher, copier = this.#copier, mapper = this.#mapper;
    if (batcher === undefined) return;
    this.#runs.read(runs, (entry) => {
      if (copier.takes(entry)) batcher.add(entry, copySpan);
      else mapper.addEntry(entry);
    });
  }

  #open(destination: Destination | undefined, what: string): Signal | undefined {
    if (!destination) return undefined;
    const sender = new Sender(destination, what);
    const batcher = new Batcher(
      this.#settings,
      this.#settings.batchItems,
      (body, count) => sender.add(body, count),
    );
    return { sender, batcher };
  }

  #seal(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    for (const { batcher } of this.#signals) batcher.seal();
  }
}

/** Makes the interceptor in the service's Worker. */
export function create(settings: OtlpSettings): OtlpInterceptor {
  return new OtlpInterceptor(settings);
}
