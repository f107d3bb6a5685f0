import { SpanIds } from "../format/ids.ts";
import { SpanInfoFlag } from "../generated/subito.ts";

/** OpenTelemetry's `TraceState`, as far as Subito uses it. */
export interface TraceStateLike {
  /** The value of a `tracestate` header. */
  serialize(): string;
}

/** The identity of a span, as OpenTelemetry's API has it. */
export interface SpanContext {
  /** 32 hex digits. */
  readonly traceId: string;
  /** 16 hex digits. */
  readonly spanId: string;
  /** The W3C trace flags. Bit 0 says that the trace is sampled. */
  readonly traceFlags: number;
  /** Whether it came from another process or thread. */
  readonly isRemote?: boolean;
  /** What vendors have added. */
  readonly traceState?: TraceStateLike;
}

/** A span of any SDK. */
export interface AnySpan {
  spanContext(): SpanContext;
}

/** The state of sfc32, which is several times faster than asking the platform for each id. */
const random = new Int32Array(4);

function randomWord(): number {
  if (random[3] === 0) crypto.getRandomValues(random);
  const word = random[0] + random[1] + random[3]++ | 0;
  random[0] = random[1] ^ random[1] >>> 9;
  random[1] = random[2] + (random[2] << 3);
  random[2] = (random[2] << 21 | random[2] >>> 11) + word;
  return word;
}

/**
 * A span that can be a parent. It has the methods of an OpenTelemetry span, all doing nothing, so
 * that instrumentation may find it in a context.
 */
export class SpanRef extends SpanIds implements AnySpan {
  traceFlags = 0;
  isRemote = false;
  traceState: TraceStateLike | undefined = undefined;
  /** Whether the first slice under this span is still to get its flow arrow. */
  awaitsFlow = false;
  #context: SpanContext | undefined;

  /** `undefined` if the ids are not valid. */
  static from(context: SpanContext): SpanRef | undefined {
    const ref = new SpanRef();
    ref.traceFlags = context.traceFlags & 0xff;
    ref.awaitsFlow = ref.isRemote = context.isRemote === true;
    ref.traceState = context.traceState;
    return ref.parse(context.traceId, context.spanId) ? ref : undefined;
  }

  /** Takes a new span id, in the trace of `parent` or in a new one. */
  descendFrom(parent: SpanRef | undefined): void {
    this.span0 = randomWord();
    this.span1 = randomWord();
    if (parent !== undefined) return this.joinTrace(parent);
    this.trace0 = randomWord();
    this.trace1 = randomWord();
    this.trace2 = randomWord();
    this.trace3 = randomWord();
  }

  joinTrace(parent: SpanRef): void {
    this.copyTrace(parent);
    this.traceFlags = parent.traceFlags;
    this.traceState = parent.traceState;
  }

  /** Decides whether a new trace is sampled. */
  sample(ratio: number): void {
    this.traceFlags = this.samplingPoint < ratio ? SpanInfoFlag.SAMPLED : 0;
  }

  spanContext(): SpanContext {
    const { traceFlags, traceState, isRemote } = this;
    return this.#context ??= {
      traceId: this.traceId,
      spanId: this.spanId,
      traceFlags,
      traceState,
      ...(isRemote && { isRemote }),
    };
  }

  isRecording(): boolean {
    return false;
  }
  set(_key: string, _value: unknown): this {
    return this;
  }
  setAttribute(_key: string, _value: unknown): this {
    return this;
  }
  setAttributes(_attributes: object): this {
    return this;
  }
  addEvent(_name: string): this {
    return this;
  }
  addLink(_link: never): this {
    return this;
  }
  addLinks(_links: never): this {
    return this;
  }
  setStatus(_status: never): this {
    return this;
  }
  updateName(_name: string): this {
    return this;
  }
  recordException(_exception: unknown): void {}
  end(): void {}
}

/** The span of code that runs while nothing records. Its ids are all zero. */
export const NO_SPAN: SpanRef = new SpanRef();

const foreignRefs = new WeakMap<AnySpan, SpanRef | undefined>();

/** The ids of a span of any SDK, if they are valid. */
export function refOf(span: AnySpan | undefined): SpanRef | undefined {
  if (span === undefined || span === NO_SPAN) return undefined;
  if (span instanceof SpanRef) return span;
  if (!foreignRefs.has(span)) foreignRefs.set(span, SpanRef.from(span.spanContext()));
  return foreignRefs.get(span);
}
