/**
 * The memory of large requests. Each new megabyte costs page faults and brings on the collector,
 * which together is more than making its spans took. So such a body is used again, and is posted as
 * a stream, which `fetch` does not copy.
 *
 * @module
 */

import { HeapWriter } from "../protozero/heap_writer.ts";

/** From this size a body is large. One that is used again has room for any full batch. */
const LARGE_BYTES = 384 << 10, KEPT_BYTES = 1088 << 10;
const MAX_KEPT = 6;

const kept: ArrayBuffer[] = [];

/** A writer for a body of about this size. */
export function bodyWriter(size: number): HeapWriter {
  if (size < LARGE_BYTES || size > KEPT_BYTES) return new HeapWriter(size);
  return new HeapWriter(new Uint8Array(kept.pop() ?? new ArrayBuffer(KEPT_BYTES)));
}

/** Takes back a body that nothing will read again. */
export function recycle({ buffer }: Uint8Array<ArrayBuffer>): void {
  if (buffer.byteLength === KEPT_BYTES && kept.length < MAX_KEPT) kept.push(buffer);
}

/** What to give `fetch`. A stream goes without a Content-Length, which a backend may refuse. */
export function streamIfLarge(body: Uint8Array<ArrayBuffer>): BodyInit {
  return body.length < LARGE_BYTES ? body : ReadableStream.from([body]);
}
