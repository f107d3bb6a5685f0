/**
 * The low-level API: writers that put packets into shared memory, and the arbiter that commits
 * their chunks to a service. Most programs need only `mod.ts` at the top of the project.
 *
 * @module
 */

export { type ArbiterOptions, SharedMemoryArbiter } from "./arbiter.ts";
export { TraceWriter } from "./trace_writer.ts";
export type { ProtoWriter } from "../protozero/message_writer.ts";
export type {
  ArbiterHandle,
  BufferExhaustedPolicy,
  ChunkPatch,
  ChunkToMove,
  CommitDataRequest,
  ProducerEndpoint,
} from "./types.ts";
