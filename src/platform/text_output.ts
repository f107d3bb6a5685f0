import { type Destination, type Steps, writeAll, WriteQueue } from "./write_queue.ts";

const encoder = new TextEncoder();
/** Texts that wait are joined up to this length. Each call writes whole lines, and shows progress. */
const BATCH_CHARS = 64 << 10;

/** Writes text to a terminal or a pipe, through a {@linkcode WriteQueue}. */
export class TextOutput {
  readonly queue: WriteQueue = new WriteQueue();
  /** Why it takes nothing more, if a write has failed. */
  failure: unknown;
  readonly #destination: Destination;
  /** The last batch, until its write begins. */
  #open: { text: string } | undefined;

  constructor(destination: Destination) {
    this.#destination = destination;
  }

  write(text: string): void {
    this.queue.waitingBytes += text.length;
    if (this.#open && this.#open.text.length < BATCH_CHARS) {
      this.#open.text += text;
      return;
    }
    this.#open = { text };
    this.queue.add(this.#send(this.#open));
  }

  *#send(batch: { text: string }): Steps {
    if (this.#open === batch) this.#open = undefined;
    try {
      if (!this.failure) yield* writeAll(this.#destination, encoder.encode(batch.text));
    } catch (error) {
      this.failure = error;
    }
    this.queue.waitingBytes -= batch.text.length;
  }
}
