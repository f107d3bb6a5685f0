import { PACKET_TAG } from "../format/framing.ts";
import { TracePacket } from "../generated/trace.ts";
import * as bytes from "../platform/bytes.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import { ProtoReader } from "../protozero/proto_reader.ts";
import * as wire from "../protozero/wire.ts";

// Unlike imports, constants are folded into compiled code.
const { COPY_SLACK, copyWords } = bytes;
const { DELIMITED, putUint32, tag, VARINT, varintBytes } = wire;

/** Readers believe these fields, so only the service may write them. */
const IS_TRUSTED = new Uint8Array(2048);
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
) IS_TRUSTED[field] = 1;

const SEQUENCE_TAG = tag(TracePacket.trustedPacketSequenceId, VARINT);
/** The frame and the sequence id. */
const OVERHEAD_BYTES = 12;
const MAX_VARINT_BYTES = 10;
const KEPT_CAPACITY = 1 << 20;

const fields = new ProtoReader();

/** The packets of one chunk, framed as in a trace file and stamped with their sequence id. */
export class Batch extends HeapWriter {
  /** Its packets, and the span records that came between them. */
  packets = 0;
  /** Packets that were left out because they had a trusted field. */
  rejected = 0;

  /** Returns an empty batch: this one, unless a large packet has made it grow. */
  emptied(): Batch {
    this.packets = this.rejected = 0;
    return this.limit > KEPT_CAPACITY ? new Batch() : this.clear();
  }

  /**
   * Adds the packet from `start` to `end`. Its memory must go on for the slack of `copyWords`.
   *
   * @throws {MalformedProtoError} If it is no message.
   */
  add(source: Uint8Array, view: DataView, start: number, end: number, sequenceId: number): void {
    const unusual = skipOrdinaryFields(source, start, end);
    if (unusual < end && hasTrustedField(fields.reset(source, unusual, end))) {
      this.rejected++;
      return;
    }
    const size = end - start,
      frame = this.room(size + OVERHEAD_BYTES + COPY_SLACK),
      { buffer } = this;
    buffer[frame] = PACKET_TAG;
    const body = putUint32(buffer, frame + 1, size + 1 + varintBytes(sequenceId));
    copyWords(view, start, this.view, body, size);
    buffer[body + size] = SEQUENCE_TAG;
    this.at = putUint32(buffer, body + size + 1, sequenceId);
    this.packets++;
  }
}

function hasTrustedField(fields: ProtoReader): boolean {
  while (fields.next()) if (IS_TRUSTED[fields.field] === 1) return true;
  return false;
}

/**
 * Returns where the first field is that needs a closer look. This is the service's inner loop, so
 * it decodes no value and keeps its state in locals, unlike a ProtoReader.
 */
function skipOrdinaryFields(source: Uint8Array, at: number, end: number): number {
  while (at < end) {
    let next = at + 1, key = source[at]!;
    if (key >= 0x80) key = key & 0x7f | source[next++]! << 7;
    if (key < 8 || key >> 3 >= IS_TRUSTED.length || IS_TRUSTED[key >> 3] !== 0) break;
    if ((key & 7) === VARINT) {
      while (next < end && source[next]! >= 0x80) next++;
      if (next++ - at > MAX_VARINT_BYTES) break;
    } else if ((key & 7) === DELIMITED) {
      let size = 0, byte = 0x80;
      for (let shift = 0; byte >= 0x80 && shift < 28 && next < end; shift += 7) {
        byte = source[next++]!;
        size |= (byte & 0x7f) << shift;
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
