import { findForeignManager, runInSpan } from "../context/context.ts";
import { sample, samplers, type SpanTraits } from "../context/sampler.ts";
import type { SpanRef } from "../context/span_ref.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import { messageOf } from "../platform/text.ts";
import type { EventOptions } from "../track_event/draft.ts";
import { currentParent } from "../track_event/recorder.ts";
import { type CategoryState, recording } from "../track_event/sessions.ts";
import { ownSourceOf } from "./source.ts";
import { Span, type StartExtras } from "./span.ts";

const NO_TRAITS: SpanTraits = {};

/**
 * Starts a span of Subito's own, in a category that is on. One that the sampler declines is still
 * in the trace, and is only not exported.
 */
export function startSpan(
  category: CategoryState,
  name: string,
  parent: SpanRef | undefined,
  traits: SpanTraits = NO_TRAITS,
  extras?: StartExtras,
): Span {
  const span = new Span(ownSourceOf(category), parent);
  span.kind = traits.kind ?? 0;
  let added: object | undefined;
  if (!recording.samplesAll) {
    added = sample(samplers.current, span, parent, name, traits).attributes;
  } else if (parent === undefined) span.traceFlags = SpanInfoFlag.SAMPLED;
  span.open(parent, name, traits.attributes, extras);
  return added === undefined ? span : span.setAttributes(added);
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
  try {
    const result = runInSpan(span, recording.exporting !== 0, (span) => adopted(work(span)));
    return result instanceof Promise
      ? result.then(succeed, fail)
      : Promise.resolve(succeed(result as Awaited<T>));
  } catch (error) {
    return fail(error);
  }
}

/**
 * Makes a promise of a thenable, and leaves any other value as it is. A query builder does its work
 * in `then`, which runs in the context that is active now, so call this inside the span.
 */
export function adopted<T>(value: T): T | Promise<Awaited<T>> {
  const isThenable = typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
  return isThenable ? Promise.resolve(value) : value;
}
