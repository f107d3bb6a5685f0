import type { EventRecord } from "./event.ts";

/** For the events that are held, and as much again for the input that they keep alive. */
const MAX_BYTES = 64 << 20;

/** Puts events in order of time, as long as none is more than `window` places from its own. */
export class Sorter {
  readonly window: number;
  readonly emit: (event: EventRecord) => void;
  #held: EventRecord[] = [];
  #isSorted = true;
  #latest = -Infinity;
  /** The input since the events that are held were last copied out of it. */
  #inputBytes = 0;
  /** How many events have come since then. */
  #added = 0;

  constructor(window: number, emit: (event: EventRecord) => void) {
    this.window = window;
    this.emit = emit;
  }

  add(event: EventRecord): void {
    if (event.timestamp < this.#latest) this.#isSorted = false;
    else this.#latest = event.timestamp;
    this.#added++;
    // Sorting and releasing in runs is several times faster than keeping a heap.
    if (this.#held.push(event) >= this.window + (this.window >> 2)) this.#release(this.window >> 2);
  }

  /** Notes input that has been read. Events that are large or far apart must not keep all of it. */
  noteInput(bytes: number): void {
    this.#inputBytes += bytes;
    if (this.#inputBytes < MAX_BYTES) return;
    const isTurningOver = this.#added > 2 * this.window;
    this.#inputBytes = this.#added = 0;
    if (isTurningOver) return;
    this.#sort();
    let size = 0, count = this.#held.length;
    for (; count > 0 && size < MAX_BYTES / 2; count--) size += this.#held[count - 1]!.size;
    this.#release(count);
    for (const event of this.#held) event.detach();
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
