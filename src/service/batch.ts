import { PACKET_TAG } from "../format/framing.ts";
import { Amendment } from "../generated/subito.ts";
import { TracePacket } from "../generated/trace.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import { ProtoReader } from "../protozero/proto_reader.ts";
import * as wire from "../protozero/wire.ts";

// Unlike imports, constants are folded into compiled code.
const { DELIMITED, putUint32, tag, VARINT } = wire;

/** A packet that ended with a field of Amendment. */
export interface Instruction {
  readonly field: number;
  readonly bookmark: number;
  /** Where the packet starts and ends in the batch. */
  readonly start: number;
  readonly end: number;
  /** Where the bytes that the instruction is about start. */
  readonly target: number;
}

export const AMENDED_BYTES = 8;

const FORBIDDEN = 1;
const INSTRUCTION = 2;
const FIELD_KINDS = new Uint8Array(Amendment.unlessAmended + 1);
for (const field of Object.values(Amendment)) FIELD_KINDS[field] = INSTRUCTION;
// Readers believe these, so only the service may write them.
for (
  const field of [
    TracePacket.trustedUid,
    TracePacket.trustedPid,
    TracePacket.trustedPacketSequenceId,
    TracePacket.machineId,
    TracePacket.traceConfig,
    TracePacket.traceStats,
    TracePacket.traceUuid,
    TracePacket.serviceEvent,
    TracePacket.synchronizationMarker,
    TracePacket.compressedPackets,
    TracePacket.zstdCompressedPackets,
  ]
) FIELD_KINDS[field] = FORBIDDEN;

const SEQUENCE_TAG = tag(TracePacket.trustedPacketSequenceId, VARINT);
/** The frame, the sequence id, and the slack of a copy made in words. */
const OVERHEAD_BYTES = 16;
/** Up to this size, copying words in a loop beats making a subarray. */
const LOOPED_COPY = 256;
const MAX_VARINT_BYTES = 10;
const KEPT_CAPACITY = 1 << 20;

const fields = new ProtoReader();

/** The packets of one chunk, framed as in a trace file and stamped with their sequence id. */
export class Batch extends HeapWriter {
  packets = 0;
  /** Packets that were left out because they had a trusted field. */
  rejected = 0;
  readonly instructions: Instruction[] = [];

  /** Returns an empty batch: this one, unless a large packet has made it grow. */
  emptied(): Batch {
    this.packets = this.rejected = this.instructions.length = 0;
    return this.limit > KEPT_CAPACITY ? new Batch() : this.clear();
  }

  /**
   * Adds the packet from `start` to `end`. Its memory must go on for three more bytes.
   *
   * @throws {MalformedProtoError} If it is no message.
   */
  add(source: Uint8Array, view: DataView, start: number, end: number, sequenceId: number): void {
    let instruction = 0;
    let fieldStart = skipOrdinaryFields(source, start, end);
    if (fieldStart < end) fields.reset(source, fieldStart, end);
    for (; fieldStart < end && fields.next(); fieldStart = fields.at) {
      const kind = fields.field < FIELD_KINDS.length ? FIELD_KINDS[fields.field] : 0;
      if (kind === 0) continue;
      if (kind === FORBIDDEN || fields.at < end || fieldStart - start < AMENDED_BYTES) {
        this.rejected++;
        return;
      }
      instruction = fields.field;
      end = fieldStart;
    }

    const size = end - start, frame = this.room(size + OVERHEAD_BYTES), { buffer } = this;
    buffer[frame] = PACKET_TAG;
    const body = putUint32(buffer, frame + 1, size + 1 + varintBytes(sequenceId));
    if (size > LOOPED_COPY) buffer.set(source.subarray(start, end), body);
    else copyWords(view, start, this.view, body, size);
    buffer[body + size] = SEQUENCE_TAG;
    this.at = putUint32(buffer, body + size + 1, sequenceId);
    this.packets++;
    if (instruction !== 0) {
      const target = body + size - AMENDED_BYTES;
      this.instructions.push({
        field: instruction,
        bookmark: fields.low,
        start: frame,
        end: this.at,
        target,
      });
    }
  }
}

/**
 * Returns where the first field is that needs a closer look. This is the service's inner loop, so
 * it decodes no value and keeps its state in locals, unlike a ProtoReader.
 */
function skipOrdinaryFields(source: Uint8Array, at: number, end: number): number {
  while (at < end) {
    let next = at + 1, key = source[at];
    if (key >= 0x80) key = key & 0x7f | source[next++] << 7;
    if (key < 8 || key >> 3 >= FIELD_KINDS.length || FIELD_KINDS[key >> 3] !== 0) break;
    if ((key & 7) === VARINT) {
      while (next < end && source[next] >= 0x80) next++;
      if (next++ - at > MAX_VARINT_BYTES) break;
    } else if ((key & 7) === DELIMITED) {
      let size = 0, byte = 0x80;
      for (let shift = 0; byte >= 0x80 && shift < 28 && next < end; shift += 7) {
        size |= ((byte = source[next++]) & 0x7f) << shift;
      }
      if (byte >= 0x80) break;
      next += size;
    } else {
      break;
    }
    if (next > end) break;
    at = next;
  }
  return at;
}

function varintBytes(value: number): number {
  return value < 0x80 ? 1 : Math.ceil((32 - Math.clz32(value)) / 7);
}

function copyWords(from: DataView, start: number, to: DataView, at: number, size: number): void {
  for (let i = 0; i < size; i += 4) to.setInt32(at + i, from.getInt32(start + i, true), true);
}
