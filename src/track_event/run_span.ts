import { findForeignManager, runInSpan } from "../context/context.ts";
import { DEFAULT_LIMITS } from "../context/environment.ts";
import type { SpanRef } from "../context/span_ref.ts";
import { messageOf } from "../platform/text.ts";
import { ApiSpan, type SpanOrigin } from "./api_span.ts";
import type { EventOptions } from "./draft.ts";
import { type CategoryState, currentParent, recording } from "./recorder.ts";

const OWN_ORIGIN: SpanOrigin = {
  flags: 0,
  limits: { ...DEFAULT_LIMITS, attributeCountLimit: 1024 },
};

/** Makes a span of Subito's own under `parent`. It is not open yet. */
export function makeSpan(
  category: CategoryState,
  name: string,
  parent: SpanRef | undefined,
): ApiSpan {
  const span = new ApiSpan(category, name, OWN_ORIGIN);
  span.descendFrom(parent);
  if (parent === undefined) span.sample(recording.ratio);
  return span;
}

/** Runs `work` in a span that lasts until its result settles. */
export function runSpan<T>(
  category: CategoryState,
  name: string,
  work: (span: ApiSpan) => T,
  args: unknown,
  options: EventOptions | undefined,
): Promise<Awaited<T>> {
  findForeignManager();
  const parent = currentParent();
  const span = makeSpan(category, typeof name === "string" ? name : messageOf(name), parent);
  span.open(parent, undefined, args, options);
  const succeed = (value: Awaited<T>): Awaited<T> => (span.end(), value);
  const fail = (error: unknown): Promise<never> => {
    span.fail(error);
    span.end();
    return Promise.reject(error);
  };
  try {
    const result = runInSpan(span, recording.exportsSpans, work);
    return typeof (result as PromiseLike<unknown> | undefined)?.then === "function"
      ? Promise.resolve(result).then(succeed, fail)
      : Promise.resolve(succeed(result as Awaited<T>));
  } catch (error) {
    return fail(error);
  }
}
