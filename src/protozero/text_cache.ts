import { viewOf } from "../platform/bytes.ts";
import type { ProtoReader } from "./proto_reader.ts";

const SLOTS = 1024;
/** A slot has room for a text of this many bytes. Longer ones are decoded each time. */
const SLOT_BYTES = 256;

/**
 * Decodes the strings that come again and again, such as keys, only once. It also gives the same
 * string object each time, which V8 has already hashed, so using it as a key is cheap too.
 */
export class TextCache {
  readonly #texts: string[] = new Array(SLOTS).fill("");
  readonly #sizes = new Int32Array(SLOTS);
  readonly #bytes = new Uint8Array(SLOTS * SLOT_BYTES);
  readonly #view = viewOf(this.#bytes);

  /** The string in the current field. `view` must be of the reader's buffer. */
  get(field: ProtoReader, view: DataView): string {
    const { start, at: end } = field, size = end - start;
    if (size < 4 || size > SLOT_BYTES) return field.string();
    const last = view.getInt32(end - 4, true);
    const middle = view.getInt32(start + (size - 4 >> 1), true);
    const hash = Math.imul(Math.imul(last + size, 0x9e3779b1) ^ middle, 0x85ebca6b);
    const slot = hash >>> 22, base = slot * SLOT_BYTES, kept = this.#view;
    let isSame = this.#sizes[slot] === size && kept.getInt32(base + size - 4, true) === last;
    for (let i = 0; isSame && i < size - 4; i += 4) {
      isSame = kept.getInt32(base + i, true) === view.getInt32(start + i, true);
    }
    if (!isSame) {
      for (let i = 0; i < size; i++) this.#bytes[base + i] = field.buffer[start + i];
      this.#sizes[slot] = size;
      this.#texts[slot] = field.string();
    }
    return this.#texts[slot];
  }
}
