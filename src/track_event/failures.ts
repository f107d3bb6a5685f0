/**
 * The events that a stack overflow, or a getter among their options, has kept from being written.
 *
 * Where the stack is full, V8 may throw at any call, any turn of a loop, and any object literal that
 * has members. So the recorder only adds a note here, and the sequences learn of it as soon as there
 * is room.
 *
 * @module
 */

import { now } from "../clock/clock.ts";
import { trackOf } from "./draft.ts";
import { BEGIN, END } from "./event_types.ts";
import { BeginFate } from "./open_slices.ts";
import { recording } from "./sessions.ts";
import type { Track, TrackId } from "./track.ts";

export interface Failure {
  type: number;
  /** As the app gave it. `null` is the thread's. */
  track: Track | TrackId | null;
  /** The slots of the sessions that have lost the event, and have not been told. */
  lost: number;
  /** Those of them that count it among the begins and ends of its track. */
  paired: number;
}

export const failures: Failure[] = [];

/**
 * Without this, the end of a failed begin would close the slice around it, and a failed end would
 * leave its own open. The stack may overflow here too, so each step is noted before the next call,
 * and a later call goes on from there.
 */
export function tellOfFailures(): void {
  for (; failures.length > 0; failures.shift()) {
    const failure = failures[0]!, { type } = failure, track = trackOf(failure.track, false);
    for (const sequence of recording.all) {
      const { bit, openSlices } = sequence;
      if ((failure.lost & bit) === 0) continue;
      if (track && (type === BEGIN || type === END) && (failure.paired & bit) === 0) {
        if (openSlices.pair(track, type === BEGIN) === BeginFate.RECORDED) failure.paired |= bit;
      }
      if (failure.paired & bit && type === BEGIN) openSlices.loseLatest(track!);
      else if (failure.paired & bit) sequence.owedEnds.push([track, now(), false]);
      // The sequence starts over at its next event, and then counts the loss and writes the end.
      sequence.missedEvents++;
      sequence.generation = 0;
      sequence.torn ||= sequence.busy;
      sequence.busy = false;
      failure.lost ^= bit;
    }
  }
}
