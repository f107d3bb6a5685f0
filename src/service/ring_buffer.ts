import { now } from "../clock/clock.ts";
import { countEvents, sizeOfFirst, sizeThatFits } from "../format/framing.ts";
import { copyOfRuns, eachRun } from "../format/span_run.ts";
import type { Pen } from "../layout/pen.ts";
import { replay } from "../layout/replay.ts";
import { COPY_SLACK } from "../platform/bytes.ts";
import type { SpanTable } from "../span_table/span_table.ts";
import { EvictedState } from "./evicted_state.ts";
import { sideBytesOf } from "./protocol.ts";

const MAX_BLOCK_BYTES = 64 << 10;
/**
 * The begins of open slices are objects on the heap, whose limit is far below what a ring of plain
 * bytes can hold. So their budget stops growing with the ring here.
 */
const MAX_KEPT_BYTES = 8 << 20;
/** A full ring gives up at most this share of itself at once. */
const BLOCK_SHARE = 1 / 16;
/**
 * Runs are laid out as packets only when the ring is read, and each event then grows by about this
 * much. It is charged for that in advance, so that the trace comes out near the size of the ring.
 */
const LAYOUT_BYTES = 64;

class Block {
  bytes: Uint8Array;
  size = 0;
  /** When it last took anything. */
  touchedAt = 0;
  /** How many events its runs have. */
  events = 0;

  /** @param bytes The last COPY_SLACK of them stay unused, since runs are read by whole words. */
  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  get capacity(): number {
    return this.bytes.length - COPY_SLACK;
  }

  get room(): number {
    return this.capacity - this.size;
  }

  contents(): Uint8Array {
    return this.bytes.subarray(0, this.size);
  }

  add(bytes: Uint8Array): void {
    this.bytes.set(bytes, this.size);
    this.size += bytes.length;
    this.touchedAt = now();
  }
}

/**
 * Keeps packets and runs of spans in memory, in blocks that are allocated as it fills. When it is
 * full it gives up its oldest block or, with `discards`, takes nothing more.
 */
export class RingBuffer {
  readonly capacity: number;
  readonly discards: boolean;
  /** Events that it had no room for. */
  refused = 0;
  /** How large a writer's incremental state may get. */
  readonly stateBytes: number;
  /** The size of run that fills its blocks well. */
  readonly runBytes: number;
  /** Where the open spans of its data sources are. */
  readonly spanTables: SpanTable[] = [];
  readonly #blockBytes: number;
  readonly #packets: Block[] = [];
  readonly #runs: Block[] = [];
  readonly #evicted: EvictedState;
  /** Open spans that its latest contents had no room for. */
  #spansLeftOut = 0;
  /** How many bytes of packets it has taken, and how many of those it has given up. */
  #position = 0;
  #start = 0;
  /** Where the latest packet of each sequence ends, and the sequences that will get no more. */
  readonly #ends = new Map<number, number>();
  readonly #ended = new Set<number>();
  #allocated = 0;
  #eventsPushedOut = 0;
  /** The memory of the block that was given up last, so that a full ring need not allocate. */
  #spare: Uint8Array | undefined;
  #isClosed = false;

  constructor(capacity: number, discards: boolean) {
    this.capacity = capacity;
    this.discards = discards;
    this.#blockBytes = Math.min(MAX_BLOCK_BYTES, Math.ceil(capacity * BLOCK_SHARE));
    this.runBytes = this.#blockBytes >> 2;
    this.stateBytes = sideBytesOf(capacity);
    this.#evicted = new EvictedState(Math.min(this.stateBytes, MAX_KEPT_BYTES));
  }

  /** Events that newer ones have pushed out. The begin of an open slice comes back, and is none. */
  get overwritten(): number {
    return this.#eventsPushedOut - this.#evicted.keptEvents;
  }

  /** Open slices and spans that it has had no room for. */
  get evicted(): number {
    return this.#evicted.givenUp + this.#spansLeftOut;
  }

  append(framed: Uint8Array, sequenceId: number): void {
    while (framed.length > 0) {
      const block = this.#blockFor(this.#packets, sizeOfFirst(framed));
      if (block === undefined) break;
      const size = sizeThatFits(framed, block.room);
      block.add(framed.subarray(0, size));
      this.#position += size;
      this.#ends.set(sequenceId, this.#position);
      framed = framed.subarray(size);
    }
    if (framed.length > 0) this.refused += countEvents(framed);
  }

  appendRuns(runs: Uint8Array): void {
    eachRun(runs, (run, events) => {
      const block = this.#blockFor(this.#runs, run.length);
      if (block === undefined) return void (this.refused += events);
      block.add(run);
      block.events += events;
      this.#allocated += events * LAYOUT_BYTES;
    });
  }

  endSequence(sequenceId: number): void {
    this.#ended.add(sequenceId);
  }

  /**
   * Gives up what is older than `ageMs`. A block is as young as its newest packet, so one that
   * filled slowly would keep old packets for long. Each call therefore shrinks the last block to
   * what it holds, and later packets start a new one.
   */
  expire(ageMs: number): void {
    for (const blocks of [this.#packets, this.#runs]) {
      while ((blocks[0]?.touchedAt ?? Infinity) < now() - 1e6 * ageMs) this.#evictFrom(blocks);
      const last = blocks.at(-1);
      if (!last || last.room === 0) continue;
      this.#allocated -= last.room;
      this.#spare = last.bytes;
      last.bytes = last.bytes.slice(0, last.size + COPY_SLACK);
    }
  }

  /** Its packets, after those that restore their state, and with its spans laid out among them. */
  contents(pen: Pen): Uint8Array[] {
    const restored = this.#evicted.restore((sequenceId) => this.#hasPacketsOf(sequenceId));
    const blocks = this.#packets.map((it) => ({ time: it.touchedAt, packets: it.contents() }));
    const pieces = [...replay(this.#allRuns(), pen), ...blocks].sort((a, b) =>
      a.time - b.time || 0
    );
    return [restored, ...pieces.map(({ packets }) => packets)];
  }

  /** Its runs, and those of the newest open spans. */
  #allRuns(): Uint8Array[] {
    const open: { runs: Uint8Array; spans: number }[] = [];
    const weightOf = ({ runs, spans }: typeof open[0]): number =>
      runs.length + 2 * LAYOUT_BYTES * spans;
    let size = 0;
    this.#spansLeftOut = 0;
    for (const runs of this.spanTables.values().flatMap((table) => table.describeOpen())) {
      eachRun(runs, (run, spans) => {
        open.push({ runs: copyOfRuns(run), spans });
        size += weightOf(open.at(-1)!);
      });
      while (size > this.stateBytes && open.length > 1) {
        size -= weightOf(open[0]!);
        this.#spansLeftOut += open.shift()!.spans;
      }
    }
    return [...this.#runs.map((block) => block.contents()), ...open.map(({ runs }) => runs)];
  }

  #hasPacketsOf(sequenceId: number): boolean {
    return (this.#ends.get(sequenceId) ?? 0) > this.#start;
  }

  /** The last of some blocks, or a new one if that lacks the room. */
  #blockFor(blocks: Block[], needed: number): Block | undefined {
    const last = blocks.at(-1), size = Math.max(this.#blockBytes, needed);
    if (!this.#isClosed && last !== undefined && last.room >= needed) return last;
    this.#isClosed ||= this.discards && this.#allocated + size > this.capacity;
    if (this.#isClosed) return undefined;
    while (this.#allocated > 0 && this.#allocated + size > this.capacity) {
      const [packets, runs] = [this.#packets, this.#runs].map(([first]) =>
        first?.touchedAt ?? Infinity
      );
      this.#evictFrom(packets! <= runs! ? this.#packets : this.#runs);
    }
    const length = size + COPY_SLACK;
    const block = new Block(this.#spare?.length === length ? this.#spare : new Uint8Array(length));
    this.#spare = undefined;
    this.#allocated += size;
    blocks.push(block);
    return block;
  }

  #evictFrom(blocks: Block[]): void {
    const block = blocks.shift()!;
    this.#allocated -= block.capacity + block.events * LAYOUT_BYTES;
    this.#spare = block.bytes;
    // No later run refers to an earlier one, so runs go without being read. Later packets do lean
    // on earlier ones, so those are read for what must be remembered.
    this.#eventsPushedOut += block.events;
    if (blocks === this.#runs) return;
    this.#eventsPushedOut += this.#evicted.absorb(block.contents());
    this.#start += block.size;
    for (const sequenceId of this.#ended) {
      if (this.#hasPacketsOf(sequenceId)) continue;
      this.#ended.delete(sequenceId);
      this.#ends.delete(sequenceId);
      this.#evicted.forget(sequenceId);
    }
  }
}
