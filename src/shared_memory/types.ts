/**
 * What a writer does when shared memory is full: wait for the service, drop packets, or wait for up
 * to a second and then drop.
 */
export type BufferExhaustedPolicy = "stall-then-drop" | "stall" | "drop";

/** Plain data that lets another thread attach to an arbiter. */
export interface ArbiterHandle {
  /** The pages, in Perfetto's ABI. */
  readonly memory: SharedArrayBuffer;
  /** The arbiter's own state. */
  readonly ledger: SharedArrayBuffer;
  /** The size of a page. */
  readonly pageBytes: number;
  /** How many writers can be open at once. */
  readonly maxWriters: number;
  /** Whether commits carry a copy of each chunk. */
  readonly emulated: boolean;
}

/** A chunk in a commit. */
export interface ChunkToMove {
  /** The page that holds it. */
  readonly page: number;
  /** The writer that owns it, whatever its header says. */
  readonly writerId: number;
  /** Its id, whatever its header says. */
  readonly chunkId: number;
  /** Where it goes. 0 means nowhere: free it and ignore it. */
  readonly targetBuffer: number;
  /** A copy, with its header, if memory is emulated or the chunk is incomplete. */
  readonly data?: Uint8Array | undefined;
  /** It is still being written: its last fragment does not count, and it will come again. */
  readonly incomplete: boolean;
}

/** The size of a nested message, for a chunk that was committed before the message ended. */
export interface ChunkPatch {
  /** The buffer that has the chunk. */
  readonly targetBuffer: number;
  /** The writer of the chunk. */
  readonly writerId: number;
  /** The id in the chunk's header. */
  readonly chunkId: number;
  /** Where the bytes go, counted from the end of that header. */
  readonly offset: number;
  /** Four bytes. */
  readonly data: Uint8Array;
  /** Whether the chunk needs another patch after this one. */
  readonly hasMorePatches: boolean;
}

/** What an arbiter sends its endpoint. */
export interface CommitDataRequest {
  /** Each writer's chunks are in order. */
  readonly chunksToMove: readonly ChunkToMove[];
  /** In the order in which they were made. */
  readonly chunksToPatch: readonly ChunkPatch[];
  /** The latest flush that this commit completes. */
  readonly flushRequestId?: number | undefined;
}

/** The service, as an arbiter sees it. Every call comes on the thread that bound the arbiter. */
export interface ProducerEndpoint {
  /** Takes a commit, and calls `acknowledge`, if it is given, once the service has it. */
  commitData(request: CommitDataRequest, acknowledge?: () => void): void;
  /** Precedes a writer's first chunk. */
  registerTraceWriter?(writerId: number, targetBuffer: number): void;
  /** Follows a writer's last chunk. */
  unregisterTraceWriter?(writerId: number): void;
  /** While this is true, chunks stay in shared memory. Flush the arbiter when it ends. */
  readonly congested?: boolean;
}
