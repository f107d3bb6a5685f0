/**
 * Where an event stands in its trace.
 *
 * @module
 */

import { activeSpan } from "../context/context.ts";
import { sample, samplers } from "../context/sampler.ts";
import { type AnySpan, headerOf, refOf, type SpanRef } from "../context/span_ref.ts";
import { SpanInfo, SpanInfoFlag } from "../generated/subito.ts";
import type { Draft } from "./draft.ts";
import { INSTANT } from "./event_types.ts";
import { recording } from "./sessions.ts";
import { SliceSpan } from "./slice_span.ts";
import { innermostSlice, NO_SLICE, type OpenSlice, slices } from "./slice_stack.ts";

const ALL_SLOTS = -1;

/**
 * Finds an event's parent, asks the sampler if that could say no, and puts into the draft what a
 * reader would not find by itself. Returns the parent, if that is an open slice.
 *
 * @param slots The sessions that record the event.
 */
export function findParent(draft: Draft, slots: number, active?: AnySpan): OpenSlice | undefined {
  const { type, number } = draft, rare = draft.markRare(), onThread = draft.track === undefined;
  const slice = onThread ? innermostSlice(active, parentSlotsFor(slots)) : undefined;
  const parent = slice === undefined ? refOf(active) : slice.asSpan();
  // Without ids, a reader takes the slice around an event to be its parent. The ids can be left out
  // if that is right in every session.
  let isImplied = slice === (onThread ? innermostSlice(undefined, slots) : undefined) &&
    (slice === undefined ? parent === undefined : (slice.recorded & slots) === slots);
  // An instant inside a slice or an open span is exported as an event of it, so the sampler has
  // nothing to decide.
  if (!recording.samplesAll && !(type === INSTANT && parent?.isRecording())) {
    const span = new SliceSpan(parent, number);
    rare.span = span;
    sample(samplers.current, span, parent, rare.spelledName ?? draft.name, {});
    // A reader copies the flags of the parent, and takes a root to be sampled.
    isImplied &&= span.traceFlags === (parent?.traceFlags ?? SpanInfoFlag.SAMPLED) &&
      span.traceState === parent?.traceState;
  }
  if (isImplied) return slice;
  const trace = rare.span ?? parent ?? new SliceSpan(undefined, number);
  if (parent === undefined && !onThread) {
    // Another thread may have a slice open on that track, so only a reader knows if this is a root.
    const isSampled = (trace.traceFlags & SpanInfoFlag.SAMPLED) !== 0;
    draft.addToInfo().int(SpanInfo.flags, isSampled ? 0 : SpanInfoFlag.DECLINED);
    return slice;
  }
  rare.trace = trace;
  rare.parent = parent;
  const state = trace.traceState && headerOf(trace.traceState);
  if (state) draft.addToInfo().string(SpanInfo.traceState, state);
  return slice;
}

/**
 * The sessions in which an event's parent must be recorded. If the event is exported, its parent
 * must be too, or a backend would show a broken trace. So slices that no exporting session has are
 * skipped.
 */
function parentSlotsFor(slots: number): number {
  return (slots & recording.exporting) === 0 ? ALL_SLOTS : recording.exporting;
}

/** The innermost open slice that the app asked for, if no async span was entered after it began. */
export function activeSlice(): SliceSpan | undefined {
  if (slices.top === NO_SLICE) return undefined;
  let slice = innermostSlice(activeSpan(), parentSlotsFor(ALL_SLOTS));
  while (slice?.isTransparent) slice = slice.parent;
  return slice?.asSpan();
}

/** The slice or span that a new span belongs under. */
export function currentParent(): SpanRef | undefined {
  const active = activeSpan();
  const slice = innermostSlice(active, parentSlotsFor(ALL_SLOTS));
  return slice === undefined ? refOf(active) : slice.asSpan();
}
