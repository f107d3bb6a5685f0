import * as framing from "../format/framing.ts";
import * as plainPacket from "../format/plain_packet.ts";
import { TracePacket } from "../generated/trace.ts";
import * as bytes from "../platform/bytes.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import { ProtoReader } from "../protozero/proto_reader.ts";
import * as wire from "../protozero/wire.ts";

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const { PACKET_TAG, SEQUENCE_TAG, shortFrameOf } = framing;
const { COPY_SLACK, copyWords } = bytes;
const { fieldEndingAt, isBriskEvent, messageEnd, NOT_PLAIN, plainMessageAt } = plainPacket;
const { putUint32, SIZE_BYTES, sizeWord, varintBytes } = wire;

/**
 * Readers take these fields as facts about the trace, such as which sequence a packet is on. A
 * writer could forge those, so a packet that has one is left out. NOT_PLAIN is listed too, so that
 * one look-up also catches a packet whose field is not known yet.
 */
const IS_TRUSTED = new Uint8Array(2048);
for (
  const field of [
    NOT_PLAIN,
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

/** The most that framing adds: two tags, and a varint each for the size and the sequence id. */
const OVERHEAD_BYTES = 12;
const MAX_BYTE_VARINT = 0x7f;
const EMPTY_SIZE = sizeWord(0);
/** A batch that has grown beyond this is replaced, so that one large packet holds no memory. */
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
   * Adds the packet from `start` to `end`. It is checked and copied by whole words, which may reach
   * past `end`, so `source` must go on for SLACK_BYTES (see ./reassembler.ts).
   *
   * @throws {MalformedProtoError} If it is no message.
   */
  add(source: Uint8Array, from: DataView, start: number, end: number, sequenceId: number): void {
    if (!isHarmless(from, start, end) && hasTrustedField(fields.reset(source, start, end))) {
      this.rejected++;
      return;
    }
    const size = end - start, frame = this.room(size + OVERHEAD_BYTES + COPY_SLACK);
    const { buffer } = this;
    buffer[frame] = PACKET_TAG;
    const at = putUint32(buffer, frame + 1, size + 1 + varintBytes(sequenceId));
    buffer[at] = SEQUENCE_TAG;
    const body = putUint32(buffer, at + 1, sequenceId);
    copyWords(from, start, this.view, body, size);
    this.at = body + size;
    this.packets++;
  }

  /**
   * Adds up to `most` of a chunk's packets, from the size at `start` on, for as long as they are
   * short and plain. Returns where it has stopped.
   *
   * A writer gives the size of such a packet four bytes, and that is just what its frame and its
   * sequence id take. So those replace the size, in `chunk`, and all are then copied at once.
   */
  addShort(chunk: DataView, start: number, end: number, most: number, sequenceId: number): number {
    if (sequenceId > MAX_BYTE_VARINT) return start;
    const frame = shortFrameOf(sequenceId);
    let at = start, count = 0;
    for (; count < most; count++) {
      // EMPTY_SIZE has the continuation bits of a size in four bytes. Without them, a size that
      // fits the first byte is left as itself, and any other as a large number. The new size must
      // fit one byte too, although it counts the two bytes of the sequence id.
      const size = (chunk.getInt32(at, true) ^ EMPTY_SIZE) >>> 0;
      if (size > MAX_BYTE_VARINT - 2) break;
      const packet = at + SIZE_BYTES, next = packet + size;
      if (next > end) break;
      if (!isBriskEvent(chunk, packet, size) && !isHarmless(chunk, packet, next)) break;
      chunk.setInt32(at, frame | size + 2 << 8, true);
      at = next;
    }
    const into = this.room(at - start + COPY_SLACK);
    copyWords(chunk, start, this.view, into, at - start);
    this.at = into + at - start;
    this.packets += count;
    return at;
  }
}

/** Whether a packet is plain, and its one message is not for the service alone to write. */
function isHarmless(view: DataView, start: number, end: number): boolean {
  const message = plainMessageAt(view, start);
  return message >= 0 &&
    IS_TRUSTED[fieldEndingAt(view, message, messageEnd(view, message, end))] === 0;
}

function hasTrustedField(fields: ProtoReader): boolean {
  while (fields.next()) if (IS_TRUSTED[fields.field] === 1) return true;
  return false;
}
