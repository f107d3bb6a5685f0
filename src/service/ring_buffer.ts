import { countEvents, sizeOfFirst, sizeThatFits } from "../format/framing.ts";
import { EvictedState } from "./evicted_state.ts";
import type { TraceStore } from "./trace_store.ts";

const MAX_BLOCK_BYTES = 64 << 10;
/** A full ring gives up at most this share of itself at once. */
const BLOCK_SHARE = 1 / 16;

interface Block {
  readonly bytes: Uint8Array;
  readonly position: number;
  size: number;
  /** When it last took a packet. */
  touchedAt: number;
}

/**
 * Keeps packets in memory, in blocks that are allocated as it fills. When it is full it gives up its
 * oldest block or, with `discards`, takes nothing more.
 */
export class RingBuffer implements TraceStore {
  position = 0;
  refused = 0;
  /** Events that were pushed out by newer ones. */
  overwritten = 0;
  readonly #blocks: Block[] = [];
  readonly #blockBytes: number;
  readonly #evicted = new EvictedState();
  /** Where the latest packet of each sequence ends, and the sequences that will get no more. */
  readonly #ends = new Map<number, number>();
  readonly #ended = new Set<number>();
  #allocated = 0;
  #spare: Uint8Array | undefined;
  #isClosed = false;

  constructor(readonly capacity: number, readonly discards: boolean) {
    this.#blockBytes = Math.min(MAX_BLOCK_BYTES, Math.ceil(capacity * BLOCK_SHARE));
  }

  /** The position of its oldest byte. */
  get start(): number {
    return this.#blocks[0]?.position ?? this.position;
  }

  append(framed: Uint8Array, sequenceId: number): void {
    while (framed.length > 0 && !this.#isClosed) {
      const block = this.#blocks.at(-1);
      const size = block ? sizeThatFits(framed, block.bytes.length - block.size) : 0;
      if (size === 0) {
        this.#addBlock(Math.max(this.#blockBytes, sizeOfFirst(framed)));
        continue;
      }
      block!.bytes.set(framed.subarray(0, size), block!.size);
      block!.size += size;
      block!.touchedAt = performance.now();
      this.#ends.set(sequenceId, this.position += size);
      framed = framed.subarray(size);
    }
    if (framed.length > 0) this.refused += countEvents(framed);
  }

  amend(position: number, bytes: Uint8Array): boolean {
    const block = this.#blocks.findLast((block) => block.position <= position);
    if (!block || this.#isClosed) return false;
    block.bytes.set(bytes, position - block.position);
    return true;
  }

  endSequence(sequenceId: number): void {
    this.#ended.add(sequenceId);
  }

  /** Gives up what is older than `ageMs`. Blocks end with each call, so that they age as one. */
  expire(ageMs: number): void {
    while (this.#blocks.length > 0 && this.#blocks[0].touchedAt < performance.now() - ageMs) {
      this.#evictOldest();
    }
    const last = this.#blocks.at(-1);
    if (!last || last.size === last.bytes.length) return;
    this.#allocated -= last.bytes.length - last.size;
    this.#blocks[this.#blocks.length - 1] = { ...last, bytes: last.bytes.slice(0, last.size) };
    this.#spare = last.bytes;
  }

  /** Its packets, after those that restore the state which they rely on. Nothing is copied. */
  contents(): Uint8Array[] {
    const survives = (sequenceId: number): boolean =>
      (this.#ends.get(sequenceId) ?? 0) > this.start;
    return [
      this.#evicted.restore(survives),
      ...this.#blocks.map(({ bytes, size }) => bytes.subarray(0, size)),
    ];
  }

  #addBlock(size: number): void {
    this.#isClosed = this.discards && this.#allocated + size > this.capacity;
    if (this.#isClosed) return;
    while (this.#blocks.length > 0 && this.#allocated + size > this.capacity) this.#evictOldest();
    const bytes = this.#spare?.length === size ? this.#spare : new Uint8Array(size);
    this.#spare = undefined;
    this.#allocated += size;
    this.#blocks.push({ bytes, position: this.position, size: 0, touchedAt: 0 });
  }

  #evictOldest(): void {
    const { bytes, size } = this.#blocks.shift()!;
    this.overwritten += this.#evicted.absorb(bytes.subarray(0, size));
    this.#allocated -= bytes.length;
    this.#spare = bytes;
    for (const sequenceId of this.#ended) {
      if ((this.#ends.get(sequenceId) ?? 0) > this.start) continue;
      this.#ended.delete(sequenceId);
      this.#ends.delete(sequenceId);
      this.#evicted.forget(sequenceId);
    }
  }
}
