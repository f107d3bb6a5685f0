import { MessageWriter } from "./message_writer.ts";

/** Writes a message into a buffer of its own, which grows. */
export class HeapWriter extends MessageWriter {
  /** @param memory Where it starts, or how many bytes to allocate for that. */
  constructor(memory: Uint8Array | number = 256) {
    super(typeof memory === "number" ? new Uint8Array(memory) : memory);
    this.limit = this.buffer.length;
  }

  protected override extend(size: number): void {
    const buffer = new Uint8Array(Math.max(2 * this.limit, this.at + size));
    buffer.set(this.contents());
    this.buffer = buffer;
    this.view = new DataView(buffer.buffer);
    this.limit = buffer.length;
  }

  /** What has been written. The bytes stay valid until the writer is cleared. */
  contents(): Uint8Array {
    return this.buffer.subarray(0, this.at);
  }

  /** Starts over in the same memory. */
  clear(): this {
    this.at = this.depth = 0;
    return this;
  }
}
