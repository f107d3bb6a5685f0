/**
 * Counts the open slices on tracks that any thread may use, so that an end is written only if its
 * begin was: not when the begin came before the session, and not when it was dropped.
 *
 * The counts are in a shared hash table with one word for a track in an instance, and a cache line
 * for a bucket:
 *
 * ```text
 * | fingerprint: 16 bits | lost begins: 7 bits | recorded begins: 9 bits |
 * ```
 *
 * Once a begin is lost, those inside it are left out too, so two counts describe the whole stack.
 *
 * @module
 */

import type { Instance } from "../data_source/instances.ts";
import { scramble } from "../platform/hash.ts";
import { OPEN_SLICES_OVERFLOWED } from "../runtime/control_block.ts";

const BUCKET_WORDS = 16;
const COUNTS = 0xffff;
const ONE_LOST = 1 << 9;
const RECORDED = ONE_LOST - 1;
const LOST = COUNTS & ~RECORDED;

/** What became of the begin that an end belongs to. */
export type BeginFate = "recorded" | "lost" | "unseen";

/** Replaces the counts of a track with `change(counts)`. Returns the old ones, or -1 without room. */
function update(instance: Instance, uuid: number, change: (counts: number) => number): number {
  const table = instance.runtime.control.openSlices;
  const hash = scramble((uuid | 0) + scramble(instance.record.id));
  const bucket = hash & table.length - BUCKET_WORDS;
  const fingerprint = scramble(uuid / 2 ** 32 ^ hash) & ~COUNTS;
  for (;;) {
    let index = -1, old = 0;
    for (let i = bucket; i < bucket + BUCKET_WORDS && old === 0; i++) {
      // A plain load: the app has already ordered a begin before its end on another thread.
      const word = table[i]!;
      if (word === 0 ? index < 0 : (word & ~COUNTS) === fingerprint) [index, old] = [i, word];
    }
    if (index < 0) return -1;
    const counts = change(old & COUNTS), word = counts === 0 ? 0 : fingerprint | counts;
    if (word === old || Atomics.compareExchange(table, index, old, word) === old) {
      return old & COUNTS;
    }
  }
}

const unchanged = (counts: number): number => counts;
const addRecorded = (counts: number): number => counts + 1;
const addLost = (counts: number): number => (counts & LOST) === LOST ? counts : counts + ONE_LOST;
const removeInnermost = (counts: number): number =>
  counts >= ONE_LOST ? counts - ONE_LOST : Math.max(0, counts - 1);

/** Whether a begin on this track may be written. */
export function mayOpenSlice(instance: Instance, uuid: number, maxDepth: number): boolean {
  return update(instance, uuid, unchanged) < maxDepth;
}

export function openSlice(instance: Instance, uuid: number, recorded: boolean): void {
  if (update(instance, uuid, recorded ? addRecorded : addLost) >= 0) return;
  Atomics.store(instance.runtime.control.words, OPEN_SLICES_OVERFLOWED, 1);
}

export function closeSlice(instance: Instance, uuid: number): BeginFate {
  const counts = update(instance, uuid, removeInnermost);
  if (counts >= ONE_LOST) return "lost";
  const uncounted = instance.runtime.control.words[OPEN_SLICES_OVERFLOWED] !== 0;
  return counts > 0 || uncounted ? "recorded" : "unseen";
}
