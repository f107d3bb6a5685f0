import { Trace, TracePacket } from "../generated/trace.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import { ProtoReader } from "../protozero/proto_reader.ts";
import { DELIMITED, tag, VARINT } from "../protozero/wire.ts";
import { SERVICE_SEQUENCE } from "./conventions.ts";

/** A trace is a run of packets, each behind this byte and its size. */
export const PACKET_TAG: number = tag(Trace.packet, DELIMITED);

/** The service puts a packet's sequence id first, behind this byte. */
export const SEQUENCE_TAG: number = tag(TracePacket.trustedPacketSequenceId, VARINT);

/**
 * The four bytes before a short packet, as a little-endian word: a tag, a size, and the tag and the
 * value of a sequence id below 128. The size, in the second byte, is left 0.
 */
export function shortFrameOf(sequenceId: number): number {
  return PACKET_TAG | SEQUENCE_TAG << 16 | sequenceId << 24;
}

/** Builds framed packets off the hot path. */
export class PacketBuilder {
  readonly #out: HeapWriter;

  constructor(capacity?: number) {
    this.#out = new HeapWriter(capacity);
  }

  /** Starts a packet, which ends the previous one. */
  packet(sequenceId: number = SERVICE_SEQUENCE): HeapWriter {
    return this.#out.endAll().begin(Trace.packet)
      .int(TracePacket.trustedPacketSequenceId, sequenceId);
  }

  /** Adds a packet that already has its sequence id. */
  add(packet: Uint8Array): void {
    this.#out.endAll().bytes(Trace.packet, packet);
  }

  addFramed(packets: Uint8Array): void {
    this.#out.endAll().raw(packets);
  }

  /** The size of the packets so far. */
  get size(): number {
    return this.#out.endAll().at;
  }

  /** Takes back all that was added since `size` had this value. */
  cutTo(size: number): void {
    this.#out.clear().at = size;
  }

  finish(): Uint8Array {
    return this.#out.endAll().contents();
  }
}

const packets = new ProtoReader(), fields = new ProtoReader();

/** Counts the packets that carry data, as opposed to the state that others refer to. */
export function countEvents(framed: Uint8Array): number {
  let count = 0;
  for (packets.reset(framed, 0, framed.length); packets.next();) {
    let timed = false, own = false;
    for (fields.enter(packets); fields.next();) {
      if (fields.field === TracePacket.timestamp) timed = true;
      if (fields.field === TracePacket.trustedPacketSequenceId) {
        own = fields.low === SERVICE_SEQUENCE;
      }
    }
    if (timed && !own) count++;
  }
  return count;
}

/** The size of the whole packets at the start of `framed` that fit into `room` bytes. */
export function sizeThatFits(framed: Uint8Array, room: number): number {
  if (framed.length <= room) return framed.length;
  let size = 0;
  for (packets.reset(framed, 0, framed.length); packets.next() && packets.at <= room;) {
    size = packets.at;
  }
  return size;
}

/** The size of the first packet in `framed`, with its frame. */
export function sizeOfFirst(framed: Uint8Array): number {
  packets.reset(framed, 0, framed.length).next();
  return packets.at;
}
