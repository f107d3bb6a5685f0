/**
 * Takes an event from a trace point to the sequence of each session that wants it. Nothing here
 * throws at the app.
 *
 * @module
 */

import { now } from "../clock/clock.ts";
import { activeSpan, findForeignManager } from "../context/context.ts";
import { refOf, type SpanRef } from "../context/span_ref.ts";
import * as instanceTable from "../data_source/instances.ts";
import { ERROR_ARGUMENT } from "../format/conventions.ts";
import { keyOfText } from "../platform/hash.ts";
import { warnOnce } from "../platform/warn.ts";
import { TRACK_EVENT } from "../runtime/catalog.ts";
import * as drafting from "./draft.ts";
import type { CategoryLabel, Draft, EventOptions, FlowId } from "./draft.ts";
import { EventSequence } from "./event_sequence.ts";
import { isCategoryEnabled } from "./filter.ts";
import { makeTrack, THREAD_TRACK, type Track, type TrackId, TrackNode } from "./track.ts";

// Unlike imports, constants are folded into compiled code.
const { epoch, observeInstances, syncInstances } = instanceTable;
const { BEGIN, COUNTER, drafts, END, INSTANT, takeDraft } = drafting;

/** An end whose `args` is what the slice threw. */
export const FAILED_END = -1;

/** This thread's sequences, by slot. */
export const sequences: (EventSequence | undefined)[] = [];

export const recording: {
  /** For each slot, and in all: how many sequences had been made when the latest was. */
  readonly serials: number[];
  serial: number;
  /** Whether some session sends spans to an OpenTelemetry backend. */
  exportsSpans: boolean;
  /** The share of new traces that are sampled. */
  ratio: number;
  /** The sequence whose open slices can be parents. */
  primary: EventSequence | undefined;
} = { serials: [], serial: 0, exportsSpans: false, ratio: 1, primary: undefined };

observeInstances((instances) => {
  for (const [slot, instance] of instances.entries()) {
    const sequence = sequences[slot];
    const phase = instance?.record.config.name === TRACK_EVENT ? instance.record.phase : undefined;
    if (sequence && sequence.instance !== instance) {
      sequence.retire();
      sequences[slot] = undefined;
    } else if (phase === "superseded") {
      // It stays, for the ends of the async spans that it has begun.
      sequence?.update();
      sequence?.closeOpenSlices();
    }
    if (phase !== "running" && phase !== "stopping") continue;
    if (!sequences[slot]) recording.serials[slot] = ++recording.serial;
    (sequences[slot] ??= new EventSequence(instance!)).update();
  }
  const live = liveSequences();
  const exporting = live.filter(({ instance }) => instance.record.exportRatio !== undefined);
  recording.exportsSpans = exporting.length > 0;
  recording.ratio = exporting.length > 0
    ? Math.max(...exporting.map(({ instance }) => instance.record.exportRatio!))
    : 1;
  recording.primary = exporting[0] ?? live[0];
  findForeignManager();
});

/** The sequences that take new events. */
function liveSequences(): EventSequence[] {
  return sequences.filter((sequence): sequence is EventSequence =>
    sequence !== undefined && sequence.instance.record.phase !== "superseded"
  );
}

/** Which sessions want a category. */
export class CategoryState implements CategoryLabel {
  /** The epoch at which it was last found to be off. A trace point checks nothing else. */
  offAt = -1;
  /** The epoch for which the next two hold. */
  seenAt = -1;
  /** A bit for the slot of each sequence that records it. */
  slots = 0;
  /** The only such sequence, if it can take the fast path. */
  solo: EventSequence | undefined = undefined;
  internedIn = -1;
  iid = 0;

  /** @param tagsOf Gives the tags of a category in the group that `name` may be. */
  constructor(readonly name: string, readonly tagsOf: (member: string) => readonly string[]) {}

  /** The slots of the sequences that record it now. */
  currentSlots(): number {
    if (epoch() !== this.seenAt) this.#refresh();
    return this.slots;
  }

  #refresh(): void {
    const seenAt = syncInstances();
    const members = this.name.split(",").map((member) => member.trim());
    const wanted = liveSequences().filter(({ config }) =>
      members.some((name) => isCategoryEnabled(config, name, this.tagsOf(name)))
    );
    this.slots = wanted.reduce((slots, { instance }) => slots | 1 << instance.slot, 0);
    this.solo = wanted.length === 1 && wanted[0].isPlain ? wanted[0] : undefined;
    this.seenAt = seenAt;
    this.offAt = this.slots === 0 ? seenAt : -1;
  }
}

/**
 * Records an event of a trace point. For a counter, `args` is its value. Every event comes through
 * here, so if the stack had room for a begin, it has room for noting that the end was missed.
 */
export function record(
  category: CategoryState,
  type: number,
  name: string | Track,
  args: unknown,
  options: EventOptions | undefined,
): void {
  const level = drafts.inUse;
  try {
    const solo = epoch() === category.seenAt && options === undefined ? category.solo : undefined;
    if (solo !== undefined && args === undefined) {
      if (
        type === END
          ? solo.tryPlainEnd()
          : type > 0 && solo.tryPlain(type, category, name as string, undefined)
      ) return;
    }
    recordDraft(category, type, name, args, options, solo);
  } catch {
    // The stack has overflowed, or an option was hostile. Any call might overflow again, so this
    // only notes what each sequence has missed.
    const draft = drafts.inUse > level ? drafts.stack[level] : undefined;
    const onThread = draft === undefined ? options === undefined : draft.track === undefined;
    const missed = draft === undefined ? category.slots : draft.pending;
    for (let slot = 0; slot < sequences.length; slot++) {
      const sequence = sequences[slot];
      if (sequence === undefined || (missed >> slot & 1) === 0) continue;
      if (onThread && type === BEGIN) {
        sequence.lostAt[sequence.depth]++;
      } else if (onThread && (type === END || type === FAILED_END)) {
        if (sequence.lostAt[sequence.depth] > 0) sequence.lostAt[sequence.depth]--;
        else if (sequence.depth === 0) continue;
        else sequence.depth--, sequence.missedEnds++;
      }
      sequence.missedEvents++;
      sequence.generation = 0;
    }
  }
  drafts.inUse = level;
}

function recordDraft(
  category: CategoryState,
  type: number,
  name: string | Track,
  args: unknown,
  options: EventOptions | undefined,
  solo: EventSequence | undefined,
): void {
  const slots = category.currentSlots();
  if (slots === 0) return;
  const draft = takeDraft(type === FAILED_END ? END : type, category, "");
  draft.pending = slots;
  if (solo !== undefined && args !== undefined && (type === BEGIN || type === INSTANT)) {
    draft.args.addAll(args);
    if (solo.tryPlain(type, category, name as string, draft.args)) return;
    args = undefined;
  }
  fill(draft, type, name, args, options);
  emit(draft);
}

function fill(
  draft: Draft,
  type: number,
  name: string | Track,
  args: unknown,
  options: EventOptions | undefined,
): void {
  draft.time = now();
  if (options !== undefined && options !== null) applyOptions(draft, options);
  if (type === COUNTER) {
    draft.track = counterTrackOf(name, draft.track);
    draft.value = typeof args === "bigint" ? args : Number(args);
  } else if (type === FAILED_END) {
    draft.failed = true;
    draft.args.add(ERROR_ARGUMENT, args);
  } else {
    draft.name = typeof name === "string" ? name : String(name);
    draft.argsSource = args;
    if (type !== END && recording.exportsSpans) findForeignManager();
    if (type !== END) draft.parent = refOf(draft.activeSpan = activeSpan());
  }
}

export function applyOptions(draft: Draft, options: EventOptions): void {
  const { track, flows, terminatingFlows, timestamp, dynamicName, fields } = options;
  if (track !== undefined && track !== null && track !== THREAD_TRACK) {
    draft.track = trackOf(track, draft.type === COUNTER);
  }
  draft.flows = flowIdsOf(flows);
  draft.terminatingFlows = flowIdsOf(terminatingFlows);
  if (timestamp !== undefined && Number(timestamp) < 2 ** 63) {
    draft.time = Math.max(0, Math.round(Number(timestamp)));
    draft.explicitTime = true;
  }
  draft.dynamicName = dynamicName === true;
  if (typeof fields === "function") draft.fields = fields;
}

function trackOf(track: Track | TrackId, forCounter: boolean): TrackNode | undefined {
  if (typeof track !== "object") return makeTrack("custom", track, {});
  if (track instanceof TrackNode && (forCounter || track.kind !== "counter")) return track;
  warnOnce("track", 'the "track" option needs a track from track(), or an id; it is ignored');
}

function flowIdsOf(flows: readonly FlowId[] | undefined): (number | bigint)[] | undefined {
  if (flows === undefined || flows === null) return undefined;
  return [flows].flat().map((id) =>
    typeof id === "number" || typeof id === "bigint" ? id : keyOfText(String(id))
  );
}

const MAX_COUNTER_NAMES = 4096;
const countersByName = new Map<unknown, TrackNode>();

/** The counter track itself, or that of a name under the process or under the given track. */
function counterTrackOf(name: string | Track, given: TrackNode | undefined): TrackNode {
  if (name instanceof TrackNode && name.kind === "counter") return name;
  if (given?.kind === "counter") return given;
  if (given) return makeTrack("counter", String(name), { parent: given });
  let track = countersByName.get(name);
  if (!track) {
    if (countersByName.size === MAX_COUNTER_NAMES) countersByName.clear();
    countersByName.set(name, track = makeTrack("counter", String(name), {}));
  }
  return track;
}

/** Gives a draft to each sequence in `draft.pending`, and returns the slots where it arrived. */
export function emit(draft: Draft): number {
  const { args, argsSource } = draft, given = args.length;
  let arrived = 0;
  for (let isFirst = true; draft.pending !== 0; isFirst = false) {
    const bit = draft.pending & -draft.pending, sequence = sequences[31 - Math.clz32(bit)];
    if (argsSource !== undefined && (isFirst || typeof argsSource === "function")) {
      args.length = given;
      args.addAll(argsSource);
    }
    try {
      if (sequence?.write(draft)) arrived |= bit;
    } catch (overflow) {
      sequence!.torn ||= sequence!.busy;
      sequence!.busy = false;
      sequence!.generation = 0;
      throw overflow;
    }
    draft.pending &= ~bit;
  }
  if (draft.parent !== undefined && draft.type === BEGIN) draft.parent.awaitsFlow = false;
  args.clear();
  return arrived;
}

/** The innermost open slice, if no async span was entered after it began. */
export function currentSlice(): SpanRef | undefined {
  const { primary, ratio } = recording;
  return primary === undefined || primary.depth === 0
    ? undefined
    : primary.sliceRef(activeSpan(), ratio);
}

/** The slice or span that a new span belongs under. */
export function currentParent(): SpanRef | undefined {
  return currentSlice() ?? refOf(activeSpan());
}
