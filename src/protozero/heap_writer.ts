import { MessageWriter } from "./message_writer.ts";

/** Writes a message into a buffer of its own, which grows. */
export class HeapWriter extends MessageWriter {
  constructor(capacity = 256) {
    super(new Uint8Array(capacity));
    this.limit = capacity;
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
