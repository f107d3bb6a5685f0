import type { Generation, KeptEvent } from "./generation.ts";

/** What an event takes besides its packet, and a generation besides its state. */
const EVENT_BYTES = 64, GENERATION_BYTES = 256;

/** The begins and ends that have left a ring without their other half, within a budget. */
export class KeptEvents {
  readonly maxBytes: number;
  /** How many it has given up, the oldest first. */
  givenUp = 0;
  /** For each track, in order of time. */
  readonly #byTrack = new Map<number, KeptEvent[]>();
  readonly #touchedTracks = new Set<number>();
  #lastTrack = NaN;
  #lastKept: KeptEvent[] = [];
  /**
   * An upper bound on the size of the events, and of the generations that are over. Pairing does
   * not lower it, which keeps that cheap: `#shrink` counts afresh when it passes the budget.
   */
  #bytes = 0;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  get count(): number {
    return this.#byTrack.values().reduce((sum, { length }) => sum + length, 0);
  }

  /**
   * If the other half of this begin or end is kept, removes it and returns -1, since the whole
   * slice has then left the ring. Otherwise returns the index at which `insert` must put this half.
   */
  pair(track: number, isBegin: boolean, time: number): number {
    // Threads that share a track do not arrive in order of time, so an end may come first.
    const kept = this.#keptOn(track);
    let at = kept.length;
    while (at > 0 && kept[at - 1]!.time > time) at--;
    const partner = isBegin ? at : at - 1;
    if (partner < 0 || partner >= kept.length || kept[partner]!.isBegin === isBegin) return at;
    if (partner === kept.length - 1) kept.pop();
    else kept.splice(partner, 1);
    return -1;
  }

  /** Keeps the event for which `pair` has just returned `at`. */
  insert(at: number, event: KeptEvent): void {
    if (at === this.#lastKept.length) this.#lastKept.push(event);
    else this.#lastKept.splice(at, 0, event);
  }

  /**
   * Called after each block. Kept events point into the block, whose memory the ring is about to
   * reuse, so they need copies. Most slices end within their block, so waiting until now saves
   * copying those.
   *
   * @param ended The generations that are over since the last call.
   */
  settle(block: Uint8Array, ended: readonly Generation[]): void {
    for (const uuid of this.#touchedTracks) {
      const kept = this.#byTrack.get(uuid)!;
      if (kept.length === 0) this.#byTrack.delete(uuid);
      for (const event of kept) if (event.buffer === block) this.#bytes += detach(event);
    }
    this.#touchedTracks.clear();
    this.#lastTrack = NaN;
    const groups = ended.length > 0 ? this.byGeneration() : undefined;
    for (const generation of ended) {
      const events = groups!.get(generation);
      if (events === undefined) continue;
      generation.pruneTo(events);
      this.#bytes += GENERATION_BYTES + generation.size;
    }
    if (this.#bytes > this.maxBytes) this.#shrink();
  }

  byGeneration(): Map<Generation, KeptEvent[]> {
    return Map.groupBy([...this.#byTrack.values()].flat(), ({ generation }) => generation);
  }

  /**
   * Counts what it really has, from the newest on, and gives up the rest. It stops short of the
   * budget, or the next block would cause this sort again.
   */
  #shrink(): void {
    const counted = new Set<Generation>();
    let oldest = Infinity;
    this.#bytes = 0;
    for (const event of [...this.#byTrack.values()].flat().sort((a, b) => b.order - a.order)) {
      const { generation } = event, isNew = generation.isOver && !counted.has(generation);
      const size = EVENT_BYTES + event.end + (isNew ? GENERATION_BYTES + generation.size : 0);
      if (this.#bytes + size > 0.8 * this.maxBytes) break;
      counted.add(generation);
      this.#bytes += size;
      oldest = event.order;
    }
    for (const [uuid, all] of this.#byTrack) {
      const kept = all.filter(({ order }) => order >= oldest);
      this.givenUp += all.length - kept.length;
      if (kept.length === 0) this.#byTrack.delete(uuid);
      else this.#byTrack.set(uuid, kept);
    }
  }

  #keptOn(track: number): KeptEvent[] {
    if (track !== this.#lastTrack) {
      this.#lastTrack = track;
      this.#lastKept = this.#byTrack.get(track) ?? [];
      this.#byTrack.set(track, this.#lastKept);
      this.#touchedTracks.add(track);
    }
    return this.#lastKept;
  }
}

/** Gives an event a copy of its packet, and returns its size. */
function detach(event: KeptEvent): number {
  event.buffer = event.buffer.slice(event.start, event.end);
  [event.start, event.end] = [0, event.buffer.length];
  return EVENT_BYTES + event.end;
}
