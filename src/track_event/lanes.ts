/**
 * Slices on a track must nest, and async spans need not. So a span runs on a lane: a track that it
 * has to itself and its descendants. All lanes of a thread have one name, which makes Perfetto show
 * them as one track with as many rows as there are spans at once.
 *
 * @module
 */

import { LANE_NAME } from "../format/conventions.ts";
import { combineKeys, keyOfText } from "../platform/hash.ts";
import { THREAD_TRACK, TrackNode } from "./track.ts";

const LANE_KEY = keyOfText("lane");
const LANE_SETTINGS = { name: LANE_NAME };
const MAX_FREE_LANES = 16_384;

export class Lane<Span> {
  /** The spans that are open on it, outermost first. */
  readonly open: Span[] = [];
  /** The time of its latest event. Nothing may start on it before that. */
  latest = 0.5;

  /** @param isPooled `false` for a track that the app chose. */
  constructor(readonly track: TrackNode, readonly isPooled: boolean) {}
}

/** Only free lanes are held here, so a span that never ends is collected with its lane. */
export class LanePool<Span> {
  /** The lane that came free last is at the end. */
  readonly #free: Lane<Span>[] = [];
  #made = 0;

  /** A lane on which nothing has happened after `time`. */
  take(time: number): Lane<Span> {
    const free = this.#free;
    if (free.length > 0 && free[free.length - 1].latest <= time) return free.pop()!;
    if (free.length > 0 && free[0].latest <= time) return free.shift()!;
    const key = combineKeys(LANE_KEY, this.#made++);
    return new Lane(new TrackNode("custom", key, THREAD_TRACK, LANE_SETTINGS), true);
  }

  giveBack(lane: Lane<Span>): void {
    if (lane.isPooled && this.#free.length < MAX_FREE_LANES) this.#free.push(lane);
  }
}
