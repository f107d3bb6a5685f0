/**
 * The write path of slices, instants and counters. It runs on the thread that traces, never throws
 * at the app, and for the common forms allocates nothing.
 *
 * This file keeps the thread's stack of slices, and takes an event to each session that wants it.
 * Whatever the app has given is first read into a draft. So all of the app's code (getters, lazy
 * arguments) has run before event_encoder.ts touches shared memory, and that code may throw or
 * trace without leaving a packet half written.
 *
 * @module
 */

import * as clock from "../clock/clock.ts";
import * as context from "../context/context.ts";
import type { AnySpan } from "../context/span_ref.ts";
import { ERROR_ARGUMENT } from "../format/conventions.ts";
import { StatusCode } from "../generated/otlp_messages.ts";
import { SpanInfo, SpanInfoFlag } from "../generated/subito.ts";
import * as states from "./category_state.ts";
import type { CategoryState } from "./category_state.ts";
import * as details from "./details.ts";
import { Draft, type EventOptions } from "./draft.ts";
import * as eventTypes from "./event_types.ts";
import * as failed from "./failures.ts";
import type { Failure } from "./failures.ts";
import { findParent } from "./parents.ts";
import * as sessions from "./sessions.ts";
import type { SliceSpan } from "./slice_span.ts";
import * as sliceStack from "./slice_stack.ts";
import type { OpenSlice } from "./slice_stack.ts";
import { THREAD_TRACK, type Track } from "./track.ts";

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const { now } = clock;
const { activeSpan, findForeignManager } = context;
const { backlog } = states;
const { writeWithCare } = details;
const { BEGIN, COUNTER, END, FAILED_END, INSTANT } = eventTypes;
const { failures, tellOfFailures } = failed;
const { recording } = sessions;
const { NO_SLICE, slices } = sliceStack;

/** An app that stays at the end of its stack would otherwise make that list grow for ever. */
const MAX_FAILURES = 16_384;

/** The draft for the next event. One that the app's code traces amid another needs a new one. */
const drafts = { spare: new Draft() };

/**
 * Records an event of a trace point. For a counter, `args` is its value.
 *
 * Any call from here may overflow the stack. So the stack of slices is kept right by the code after
 * the `try`, which makes no call.
 */
export function record(
  category: CategoryState,
  kind: number,
  subject: string | Track,
  args: unknown,
  options: EventOptions | undefined,
): void {
  const type = kind === FAILED_END ? END : kind;
  let parent: OpenSlice | undefined, active: AnySpan | undefined, span: SliceSpan | undefined;
  /** The slots of the sessions that want it, that have yet to get it, and that it has reached. */
  let wanted = category.slots, pending = wanted, arrived = 0;
  let top = slices.top, number = 0, onThread = options === undefined;
  let draft: Draft | undefined;
  try {
    if (backlog.exists === true) workOffBacklog();
    wanted = pending = category.currentSlots();
    if (wanted === 0) return;

    // 1. Read what the app gave. Its code may trace, and so change the stack of slices.
    if (drafts.spare.isInUse === true) drafts.spare = new Draft();
    draft = drafts.spare;
    draft.isInUse = true;
    draft.type = type;
    draft.category = category;
    if (options !== undefined) {
      draft.applyOptions(options, type === COUNTER);
      onThread = draft.track === undefined;
    }
    if (type === COUNTER) draft.count(subject, args);
    else if (type !== END && args !== undefined) draft.readArgs(args);
    if (type === BEGIN || type === INSTANT) draft.readName(subject);
    draft.time = now();
    top = slices.top;

    // 2. Find its place among the slices and spans.
    if (type === END) {
      if (onThread) {
        // A slice whose begin came before all of the sessions that want it is none of theirs.
        const isKnown = slices.tooDeep === 0 && ((top.recorded | top.lost) & wanted) !== 0;
        pending = isKnown ? top.recorded : 0;
        // A session that has lost the begin loses the end too.
        if (slices.tooDeep > 0) loseIn(wanted);
        else if (isKnown && top.lost !== 0) loseIn(top.lost);
        if (isKnown && top.span !== undefined) finishSpan(draft, top.span, pending);
      }
      // An end's arguments are read after the clock, so that making them is not the slice's time.
      if (kind === FAILED_END && pending !== 0) describeThrow(draft, args);
      else if (args !== undefined && pending !== 0) draft.readArgs(args);
    } else if (type === BEGIN && onThread && top.inner === top) {
      loseIn(wanted);
      pending = 0;
    } else if (type !== COUNTER) {
      if (recording.exporting !== 0) findForeignManager();
      active = activeSpan();
      number = draft.number = slices.count++;
      // A reader takes the slice around an event for its parent, and mostly that is right.
      parent = onThread && top !== NO_SLICE ? top : undefined;
      const isImplied = parent === undefined
        ? active === undefined
        : parent.isUnder(active) && (parent.recorded & wanted) === wanted;
      if (!isImplied || recording.samplesAll === false) {
        parent = findParent(draft, wanted, active);
        span = draft.rare!.span;
      }
    }

    // 3. Write it for each session.
    const needsCare = draft.rare !== undefined || recording.samplesThreadTime === true ||
      (!onThread && type !== COUNTER);
    for (let i = 0, { all } = recording; pending !== 0 && i < all.length; i++) {
      const sequence = all[i]!, { bit } = sequence;
      if ((pending & bit) === 0) continue;
      const hasArrived = needsCare ? writeWithCare(sequence, draft) : sequence.write(draft);
      if (hasArrived === true) arrived |= bit;
      pending ^= bit;
    }
    draft.release();
  } catch {
    // The stack has overflowed, or a getter among the options threw. What is safe here is little,
    // as ./failures.ts explains, so even the note for that is filled in member by member.
    let track: EventOptions["track"] | null = null;
    try {
      if (!onThread) track = options?.track ?? null;
    } catch {
      // As for `scope`, a track that cannot be read is the thread's.
    }
    onThread = track === null || track === THREAD_TRACK;
    const ended = type === END && onThread && slices.tooDeep === 0 ? top : undefined;
    const failure = {} as Failure;
    failure.type = type;
    failure.track = onThread ? null : track;
    failure.paired = ended === undefined ? draft?.pairedIn ?? 0 : ended.recorded & pending;
    failure.lost = ended === undefined ? pending : failure.paired | ended.lost & wanted;
    if (failures.length < MAX_FAILURES) failures[failures.length] = failure;
    try {
      tellOfFailures();
    } catch {
      backlog.exists = true;
    }
  }

  // 4. Push or pop the slice, whatever became of its event.
  if (!onThread || wanted === 0) return;
  if (type === END) {
    if (slices.tooDeep > 0) slices.tooDeep--;
    else if (slices.top === top && ((top.recorded | top.lost) & wanted) !== 0) {
      slices.top = top.outer;
    }
  } else if (type === BEGIN) {
    const slice = slices.top.inner;
    if (slice === slices.top) return void slices.tooDeep++;
    slices.top = slice;
    slice.number = number;
    slice.recorded = arrived;
    slice.lost = wanted & ~arrived;
    slice.isTransparent = category.isTransparent === true;
    slice.parent = parent;
    slice.owner = active ?? parent?.owner;
    slice.span = span;
  }
}

/** Recording a skipped end comes back here first, for those before it. */
function workOffBacklog(): void {
  tellOfFailures();
  const { skippedEnds } = backlog;
  backlog.exists = skippedEnds.length > 0;
  if (!backlog.exists) return;
  const options = skippedEnds.pop() as EventOptions, category = skippedEnds.pop() as CategoryState;
  try {
    record(category, END, "", undefined, options);
  } catch {
    skippedEnds[skippedEnds.length] = category;
    skippedEnds[skippedEnds.length] = options;
  }
}

function describeThrow(end: Draft, error: unknown): void {
  end.fail();
  end.addToInfo().int(SpanInfo.flags, SpanInfoFlag.THREW);
  end.readArgs({ [ERROR_ARGUMENT]: error });
}

/** Records what the app has added to a slice as a span: its events now, and the rest with its end. */
function finishSpan(end: Draft, span: SliceSpan, slots: number): void {
  if (!span.finish()) return;
  const { attributes, events, droppedEvents } = span.additions!, { category } = end;
  for (const { name, attributes, time, givenTime } of events) {
    const event = Object.assign(new Draft(), { type: INSTANT, category, number: slices.count++ });
    // It may fall within a slice that is nested in this one, so it has to name its parent.
    Object.assign(event.markRare(), { givenTime: time, trace: span, parent: span });
    event.readArgs(attributes);
    event.readName(name);
    if (givenTime !== undefined) event.addToInfo().fixed64(SpanInfo.timeUnixNano, givenTime);
    for (const sequence of recording.all) if (sequence.bit & slots) writeWithCare(sequence, event);
  }
  if (droppedEvents > 0) loseIn(slots, droppedEvents);
  span.describeAdditions(end.addToInfo());
  end.readArgs(Object.fromEntries(attributes));
  if (span.statusCode === StatusCode.ERROR) end.fail();
}

function loseIn(slots: number, count = 1): void {
  for (const sequence of recording.all) if (sequence.bit & slots) sequence.lose(count);
}
