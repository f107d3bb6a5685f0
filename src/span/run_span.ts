import { type Context, findForeignManager, runInSpan } from "../context/context.ts";
import { sample, samplers, type SpanTraits } from "../context/sampler.ts";
import type { SpanRef } from "../context/span_ref.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { messageOf } from "../platform/text.ts";
import type { EventOptions } from "../track_event/draft.ts";
import { currentParent } from "../track_event/parents.ts";
import { type CategoryState, recording } from "../track_event/sessions.ts";
import { follow, isFollower } from "./follow_promise.ts";
import { ownSourceOf, type SpanSource } from "./source.ts";
import { Span, type StartExtras } from "./span.ts";

/** What a span of Subito's own starts with. */
export interface OwnTraits extends SpanTraits {
  /** What samplers and processors get in place of the active context. */
  readonly context?: Context | undefined;
}

/** The span processors of a provider. */
export interface Processing {
  /** Makes a span that the processors can read and change. */
  makeSpan(source: SpanSource, parent: SpanRef | undefined): Span;
  /** Tells them of such a span, once it is open. */
  announce(span: Span, parent: SpanRef | undefined, context: Context | undefined): void;
}

/** Those of the registered provider also get the spans that Subito makes itself. */
export const processing: { registered: Processing | undefined } = { registered: undefined };

const { then } = Promise.prototype;
const ASYNC_FUNCTION = Object.getPrototypeOf(async () => {});
const NO_TRAITS: OwnTraits = {};

/**
 * Starts a span of Subito's own, in a category that is on. One that the sampler declines is still
 * in the trace, and is only not exported.
 */
export function startSpan(
  category: CategoryState,
  name: string,
  parent: SpanRef | undefined,
  traits: OwnTraits = NO_TRAITS,
  extras?: StartExtras,
): Span {
  const source = ownSourceOf(category), processors = processing.registered;
  const span = processors?.makeSpan(source, parent) ?? new Span(source, parent);
  span.kind = traits.kind ?? 0;
  let added: object | undefined;
  if (!recording.samplesAll) {
    added = sample(samplers.current, span, parent, name, traits, traits.context).attributes;
  } else if (parent === undefined) span.traceFlags = SpanInfoFlag.SAMPLED;
  span.open(parent, name, traits.attributes, extras);
  if (added !== undefined) span.setAttributes(added);
  processors?.announce(span, parent, traits.context);
  return span;
}

/** Runs `work` in a span that lasts until its result settles. */
export function runSpan<T>(
  category: CategoryState,
  name: string,
  work: (span: Span) => T,
  args: unknown,
  options: EventOptions | undefined,
): Promise<Awaited<T>> {
  findForeignManager();
  const extras = args === undefined && options === undefined ? undefined : { args, options };
  if (typeof name !== "string") name = messageOf(name);
  const span = startSpan(category, name, currentParent(), NO_TRAITS, extras);
  const succeed = (value: Awaited<T>): Awaited<T> => {
    span.end();
    return value;
  };
  const fail = (error: unknown): Promise<never> => {
    span.fail(error);
    span.end();
    return Promise.reject(error);
  };
  // The promise of `work`, if it returns one. It is noted where that is first known, since testing
  // the result again with `instanceof` would run the traps of a proxy.
  let promise: Promise<Awaited<T>> | undefined;
  try {
    const result = runInSpan(span, recording.exporting !== 0, (span) => {
      const value = work(span);
      if (isThenable(value)) promise = isFollower(value) ? value as never : Promise.resolve(value);
      return value;
    });
    if (promise === undefined) return Promise.resolve(succeed(result as Awaited<T>));
    // A promise that the app may hold elsewhere too needs a follower: see follow_promise.ts. Nobody
    // else has the promise of an async function, or the one just made for a thenable, so those take
    // the plain `then` below.
    if (promise === result && !isAsyncFunction(work)) return follow(promise, span);
    // `await` ignores a `then` that the app has put on a promise, so this does too.
    return then.call(promise, succeed, fail) as Promise<Awaited<T>>;
  } catch (error) {
    return fail(error);
  }
}

function isAsyncFunction(work: unknown): boolean {
  try {
    return Object.getPrototypeOf(work) === ASYNC_FUNCTION;
  } catch {
    return false;
  }
}

function isThenable(value: unknown): boolean {
  const isObject = typeof value === "object" ? value !== null : typeof value === "function";
  return isObject && typeof (value as PromiseLike<unknown>).then === "function";
}

/**
 * Makes a promise of a thenable, and leaves any other value as it is. A query builder does its work
 * in `then`, which runs in the context that is active now, so call this inside the span.
 */
export function adopted<T>(value: T): T | Promise<Awaited<T>> {
  return isThenable(value) ? Promise.resolve(value) : value;
}
