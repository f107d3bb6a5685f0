import type { SharedMemoryArbiter } from "../shared_memory/arbiter.ts";
import type { ChunkToMove, CommitDataRequest, ProducerEndpoint } from "../shared_memory/types.ts";
import { PAGE_HEADER_BYTES } from "../shared_memory/abi.ts";
import { Batch } from "./batch.ts";
import { Reassembler, SLACK_BYTES } from "./reassembler.ts";

/** Takes the packets of one writer. */
export interface SequenceSink {
  readonly sequenceId: number;
  take(batch: Batch): void;
  /** A chunk held garbage and was thrown away. */
  corrupt(): void;
  end(): void;
}

/** What a writer's target buffer stands for. */
export interface Target {
  /** Whether it would rather have no packets for a moment. */
  readonly isCatchingUp?: boolean;
  openSequence(): SequenceSink;
  /** Called after each commit, whether or not it had packets for this target. */
  committed(): void;
}

/** Commits wait this long for each other, which saves waking the service for each chunk. */
const BATCH_MS = 20;

/** The service's side of the in-process arbiter: takes chunks, and hands out packets. */
export class Endpoint implements ProducerEndpoint {
  readonly #arbiter: SharedMemoryArbiter;
  readonly #targets = new Map<number, Target>();
  readonly #writers = new Map<
    number,
    { buffer: number; reassembler: Reassembler; sink: SequenceSink }
  >();
  /** A chunk is parsed from here, where no writer can change it. */
  readonly #copy: Uint8Array;
  #batch = new Batch();
  #mayPause: boolean;

  /** @param mayPause Whether this thread's event loop turns while writers wait. */
  constructor(arbiter: SharedMemoryArbiter, mayPause = false) {
    this.#arbiter = arbiter;
    this.#mayPause = mayPause;
    this.#copy = new Uint8Array(arbiter.handle.pageBytes - PAGE_HEADER_BYTES + SLACK_BYTES);
    arbiter.setBatchCommitsDuration(BATCH_MS);
    arbiter.setDirectPatchingSupportedByService();
    arbiter.enableDirectPatching();
    arbiter.bindToProducerEndpoint(this);
  }

  /** Sockets make progress only between commits, which a busy app would leave no time for. */
  get congested(): boolean {
    return this.#mayPause && this.#targets.values().some((target) => target.isCatchingUp);
  }

  addTarget(buffer: number, target: Target): void {
    this.#targets.set(buffer, target);
  }

  /** Chunks for the buffer are ignored from now on. */
  removeTarget(buffer: number): void {
    this.#targets.delete(buffer);
    for (const [id, writer] of this.#writers) {
      if (writer.buffer === buffer) this.#writers.delete(id);
    }
  }

  /** Takes every packet that any thread has finished. */
  drain(): void {
    const mayPause = this.#mayPause;
    this.#mayPause = false;
    this.#arbiter.scrapeSharedMemoryBuffer();
    this.#mayPause = mayPause;
  }

  registerTraceWriter(writerId: number, buffer: number): void {
    const sink = this.#targets.get(buffer)?.openSequence();
    if (sink) {
      this.#writers.set(writerId, { buffer, sink, reassembler: new Reassembler(sink.sequenceId) });
    }
  }

  unregisterTraceWriter(writerId: number): void {
    this.#writers.get(writerId)?.sink.end();
    this.#writers.delete(writerId);
  }

  commitData({ chunksToMove, chunksToPatch }: CommitDataRequest, acknowledge?: () => void): void {
    for (const patch of chunksToPatch) this.#writers.get(patch.writerId)?.reassembler.patch(patch);
    for (const chunk of chunksToMove) this.#move(chunk);
    for (const target of this.#targets.values()) target.committed();
    acknowledge?.();
  }

  #move(chunk: ChunkToMove): void {
    const bytes = this.#arbiter.takeChunk(chunk, this.#copy);
    const writer = this.#writers.get(chunk.writerId);
    if (!writer) return;
    if (bytes && writer.reassembler.read(chunk, bytes, this.#batch)) {
      writer.sink.take(this.#batch);
    } else {
      writer.reassembler.dropParts();
      writer.sink.corrupt();
    }
    this.#batch = this.#batch.emptied();
  }
}
