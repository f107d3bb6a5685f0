/**
 * Which sessions record track events on this thread, and which of them want a category.
 *
 * @module
 */

import { findForeignManager } from "../context/context.ts";
import type { Sampling } from "../context/environment.ts";
import { SAMPLE_ALL, type Sampler, samplers, samplesAll } from "../context/sampler.ts";
import { idKey } from "../context/span_ref.ts";
import { observeInstances, syncInstances } from "../data_source/instances.ts";
import { TRACK_EVENT } from "../runtime/catalog.ts";
import { currentRuntime, onRuntime } from "../runtime/runtime.ts";
import { CategoryState } from "./category_state.ts";
import { EventSequence } from "./event_sequence.ts";
import { isCategoryEnabled } from "./filter.ts";
import { allOpenSlices, keepSlicesOf } from "./slice_stack.ts";

export type { CategoryState };

/** This thread's sequences, by slot. */
export const sequences: (EventSequence | undefined)[] = [];

class Recording {
  /** The same sequences, without the free slots. */
  all: readonly EventSequence[] = [];
  /**
   * `serial` counts the sequences that this thread has made, and `serials` has each slot's place in
   * that count. A span can so tell that a slot has gone to a newer session.
   */
  serial = 0;
  readonly serials: number[] = [];
  /** The slots of the sessions that send spans to an OpenTelemetry backend. */
  exporting = 0;
  /** Whether events need not ask the sampler. */
  samplesAll = true;
  /** Whether any session wants the thread's CPU time with each event. */
  samplesThreadTime = false;
}

export const recording: Recording = new Recording();

let ownSampler: Sampler | Sampling | undefined;

/** Makes a sampler the one for this thread and, if it is a ratio, for all threads that have none. */
export function registerSampler(sampler: Sampler | Sampling): void {
  ownSampler = samplers.registered = sampler;
  onRuntime(({ control }) => {
    if (!("shouldSample" in sampler)) control.sampling.put(0, sampler);
    control.advanceEpoch();
  });
}

observeInstances((instances) => {
  for (const [slot, instance] of instances.entries()) {
    const sequence = sequences[slot];
    const phase = instance?.record.config.name === TRACK_EVENT ? instance.record.phase : undefined;
    if (sequence && sequence.instance !== instance) {
      sequence.retire();
      sequences[slot] = undefined;
      keepSlicesOf(~sequence.bit);
    } else if (sequence && phase === "superseded") {
      // A session with other settings has taken over from this startup instance. Its slices are
      // ended, but the sequence stays, to take the ends of the async spans that it has begun.
      sequence.update();
      sequence.endSlices(allOpenSlices().filter(({ recorded }) => recorded & sequence.bit).length);
      keepSlicesOf(~sequence.bit);
    }
    if (phase !== "running" && phase !== "stopping") continue;
    if (recording.serial === 0) prepareThread();
    if (!sequences[slot]) recording.serials[slot] = ++recording.serial;
    (sequences[slot] ??= new EventSequence(instance!)).update();
  }
  recording.all = sequences.filter((sequence) => sequence !== undefined);
  const exporting = liveSequences().filter(({ instance }) => instance.record.sampling);
  recording.exporting = slotsOf(exporting);
  chooseSampler(exporting.map(({ instance }) => instance.record.sampling!));
  recording.samplesThreadTime = liveSequences().some(({ samplesThreadTime }) => samplesThreadTime);
  findForeignManager();
});

function prepareThread(): void {
  crypto.getRandomValues(idKey as Int32Array<ArrayBuffer>);
  keepSlicesOf(0);
}

/** @param wanted What the environment named when each exporting session was set up. */
function chooseSampler(wanted: readonly Sampling[]): void {
  samplers.registered = ownSampler ?? currentRuntime()?.control.sampling.read(0)?.value;
  samplers.current = samplers.registered ??
    wanted.toSorted((a, b) => b.ratio - a.ratio)[0] ?? SAMPLE_ALL;
  recording.samplesAll = samplesAll(samplers.current);
}

/** The sequences that take new events. */
function liveSequences(): EventSequence[] {
  return recording.all.filter(({ instance }) => instance.record.phase !== "superseded");
}

function slotsOf(some: readonly EventSequence[]): number {
  return some.reduce((slots, { bit }) => slots | bit, 0);
}

/** The sequence in the lowest of these slots. */
export function firstSequenceIn(slots: number): EventSequence | undefined {
  return sequences[31 - Math.clz32(slots & -slots)];
}

CategoryState.refresh = (category) => {
  const seenAt = syncInstances();
  const members = category.name.split(",").map((member) => member.trim());
  const wanted = liveSequences().filter(({ config }) =>
    members.some((name) => isCategoryEnabled(config, name, category.tagsOf(name)))
  );
  category.slots = slotsOf(wanted);
  const only = wanted.length === 1 ? wanted[0] : undefined;
  category.soloRecords = only?.keepsArgs ? only.records : undefined;
  category.seenAt = seenAt;
  category.offAt = category.slots === 0 ? seenAt : -1;
};
