import { Amendment } from "../generated/subito.ts";
import { AMENDED_BYTES, type Batch } from "./batch.ts";

/** Where a session keeps packets: a buffer or a file. */
export interface TraceStore {
  /** How many bytes it has taken. */
  readonly position: number;
  /** Events that it had no room for. */
  readonly refused: number;
  append(framed: Uint8Array, sequenceId: number): void;
  /** Overwrites bytes that it took earlier, and returns whether it could. */
  amend(position: number, bytes: Uint8Array): boolean;
  /** No more packets of this sequence will come. */
  endSequence?(sequenceId: number): void;
}

/** A bookmark lasts until this many later ones have been made. */
const BOOKMARKS = 1 << 14;

/** Stores the batches of one sequence, and carries out the instructions in them. */
export class StoreFeed {
  /** Each bookmark's number, then its position. */
  #bookmarks: Float64Array | undefined;
  #amended = false;
  #hasFailed = false;

  constructor(readonly store: TraceStore, readonly sequenceId: number) {}

  append(batch: Batch): void {
    const { store, sequenceId } = this, bytes = batch.contents();
    let stored = 0;
    for (const { field, bookmark, start, end, target } of batch.instructions) {
      const bookmarks = this.#bookmarks ??= new Float64Array(2 * BOOKMARKS);
      const index = 2 * (bookmark & BOOKMARKS - 1);
      if (field === Amendment.bookmark) {
        bookmarks[index] = bookmark;
        bookmarks[index + 1] = store.position + target - stored;
        this.#hasFailed = false;
        continue;
      }
      store.append(bytes.subarray(stored, start), sequenceId);
      if (field === Amendment.amend) {
        // If a span has stayed where it began, those inside it must stay too.
        this.#amended = !this.#hasFailed && bookmarks[index] === bookmark &&
          store.amend(bookmarks[index + 1], bytes.subarray(target, target + AMENDED_BYTES));
        this.#hasFailed = !this.#amended;
      }
      stored = this.#amended ? end : start;
    }
    store.append(bytes.subarray(stored), sequenceId);
  }
}
