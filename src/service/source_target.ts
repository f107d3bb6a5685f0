import { HeapWriter } from "../protozero/heap_writer.ts";
import type { Batch } from "./batch.ts";
import type { SequenceSink, Target } from "./endpoint.ts";
import type { Outlet } from "./outlets.ts";
import type { TraceStats } from "./protocol.ts";
import { gapPackets } from "./service_packets.ts";
import { StoreFeed, type TraceStore } from "./trace_store.ts";

/** What the data sources of a session share. */
export interface TargetOwner {
  readonly stats: TraceStats;
  newSequenceId(): number;
  clearIncrementalState(): void;
}

/** Interceptors get packets in runs of about this size. */
const RUN_BYTES = 64 << 10;

/** Takes the packets of one data source to its store and its interceptors. */
export class SourceTarget implements Target {
  /** The sequences that may still write. */
  readonly sequenceIds = new Set<number>();
  #run = new HeapWriter();

  constructor(
    readonly owner: TargetOwner,
    readonly store: TraceStore | undefined,
    readonly outlets: readonly Outlet[],
  ) {}

  get isCatchingUp(): boolean {
    return this.outlets.some((outlet) => outlet.isCatchingUp);
  }

  openSequence(): SequenceSink {
    const { owner, store } = this, sequenceId = owner.newSequenceId();
    const feed = store && new StoreFeed(store, sequenceId);
    this.sequenceIds.add(sequenceId);
    return {
      sequenceId,
      take: (batch: Batch) => {
        owner.stats.packets += batch.packets;
        owner.stats.invalidPackets += batch.rejected;
        feed?.append(batch);
        this.#intercept(batch.contents());
        // The packet may have held state that later ones need.
        if (batch.rejected > 0) owner.clearIncrementalState();
      },
      corrupt: () => {
        owner.stats.corruptChunks++;
        const gap = gapPackets([sequenceId]);
        store?.append(gap, sequenceId);
        this.#intercept(gap);
        owner.clearIncrementalState();
      },
      end: () => {
        this.sequenceIds.delete(sequenceId);
        store?.endSequence?.(sequenceId);
      },
    };
  }

  committed(): void {
    if (this.#run.at === 0) return;
    const run = this.#run.contents().slice();
    this.#run = this.#run.limit > 4 * RUN_BYTES ? new HeapWriter() : this.#run.clear();
    for (const outlet of this.outlets) outlet.push(run, 0);
  }

  #intercept(framed: Uint8Array): void {
    if (this.outlets.length === 0) return;
    if (this.#run.raw(framed).at >= RUN_BYTES) this.committed();
  }
}
