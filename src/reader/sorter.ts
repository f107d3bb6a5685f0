import type { EventRecord } from "./event.ts";

/** Puts events in order of time, as long as none is more than `window` places from its own. */
export class Sorter {
  #held: EventRecord[] = [];
  #isSorted = true;
  #latest = -Infinity;

  constructor(readonly window: number, readonly emit: (event: EventRecord) => void) {}

  add(event: EventRecord): void {
    if (event.timestamp < this.#latest) this.#isSorted = false;
    else this.#latest = event.timestamp;
    // Sorting and releasing in runs is several times faster than keeping a heap.
    if (this.#held.push(event) >= this.window + (this.window >> 2)) this.#release(this.window >> 2);
  }

  /** Passes on the events before `time`. */
  settle(time: number): void {
    if (this.#held.length === 0) return;
    this.#sort();
    const count = this.#held.findIndex(({ timestamp }) => timestamp >= time);
    this.#release(count < 0 ? this.#held.length : count);
  }

  #sort(): void {
    if (!this.#isSorted) this.#held.sort((a, b) => a.timestamp - b.timestamp);
    this.#isSorted = true;
  }

  #release(count: number): void {
    this.#sort();
    for (const event of this.#held.splice(0, count)) this.emit(event);
  }
}
