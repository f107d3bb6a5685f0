import * as wire from "./wire.ts";

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const { DELIMITED, FIXED32, FIXED64, VARINT } = wire;

/** Thrown for bytes that are no protobuf message. */
export class MalformedProtoError extends Error {
  override name = "MalformedProtoError";
}

const EMPTY = new Uint8Array(0);
/**
 * For a short text, a loop is faster than a call of TextDecoder. The loop needs an array of exactly
 * the text's length, so there is one for each length, made when first needed.
 */
const shortTexts: number[][] = Array(48);
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
const words = new Int32Array(2);
const doubles = new Float64Array(words.buffer);
const floats = new Float32Array(words.buffer);

/**
 * Walks the fields of a message without copying or allocating: `next()` moves to a field, and the
 * other members give its value.
 */
export class ProtoReader {
  /** The number of the current field. */
  field = 0;
  wireType = 0;
  /** The two words of a numeric field. */
  low = 0;
  high = 0;
  /** Where the contents of a delimited field start. They end at `at`. */
  start = 0;
  /** Where the next field starts. */
  at: number;
  end: number;
  buffer: Uint8Array;

  constructor(buffer: Uint8Array = EMPTY, at = 0, end: number = buffer.length) {
    this.buffer = buffer;
    this.at = at;
    this.end = end;
  }

  /** Starts on another message. */
  reset(buffer: Uint8Array, at: number, end: number): this {
    this.buffer = buffer;
    this.at = at;
    this.end = end;
    return this;
  }

  /** Starts on the message in the current field of `outer`. */
  enter(outer: ProtoReader): this {
    return this.reset(outer.buffer, outer.start, outer.at);
  }

  /** A new reader of the message in the current field. */
  message(): ProtoReader {
    return new ProtoReader(this.buffer, this.start, this.at);
  }

  /** The unsigned values of the message in the current field, by field number. */
  numbers(): Record<number, number | undefined> {
    const values: Record<number, number> = {};
    for (const inner = this.message(); inner.next();) values[inner.field] = inner.uint();
    return values;
  }

  /** Moves to the next field, if there is one. */
  next(): boolean {
    const { buffer, at, end } = this;
    if (at >= end) return false;
    // Most fields have a tag of one byte, and then a varint or a size of one byte. Those are read
    // here, and all others by `#anyField`.
    if (at + 2 > end) return this.#anyField();
    const tag = buffer[at]!, value = buffer[at + 1]!, wireType = tag & 7;
    if ((tag | value) >= 0x80 || tag < 8 || (wireType & ~DELIMITED) !== VARINT) {
      return this.#anyField();
    }
    this.field = tag >> 3;
    this.wireType = wireType;
    this.low = value;
    this.high = 0;
    this.start = at + 2;
    this.at = wireType === VARINT ? at + 2 : at + 2 + value;
    if (this.at > end) throw overrun();
    return true;
  }

  #anyField(): true {
    this.varint();
    this.field = this.low >>> 3;
    const wireType = this.low & 7;
    this.wireType = wireType;
    if (this.field === 0 || this.high !== 0) throw new MalformedProtoError("invalid field number");
    if (wireType === VARINT) {
      this.varint();
      this.start = this.at;
    } else if (wireType === DELIMITED) {
      this.varint();
      if (this.high !== 0 || this.low < 0 || this.low > this.end - this.at) throw overrun();
      this.start = this.at;
      this.at += this.low;
    } else if (wireType === FIXED64 || wireType === FIXED32) {
      this.fixed(wireType);
    } else {
      throw new MalformedProtoError("invalid wire type");
    }
    return true;
  }

  /** Moves to the next field with this number, if there is one. */
  find(field: number): boolean {
    while (this.next()) if (this.field === field) return true;
    return false;
  }

  /** Reads a bare varint. */
  varint(): void {
    const first = this.buffer[this.at]!;
    if (first < 0x80 && this.at < this.end) {
      this.low = first;
      this.high = 0;
      this.at++;
    } else if (this.at + 1 < this.end && this.buffer[this.at + 1]! < 0x80) {
      this.low = first & 0x7f | this.buffer[this.at + 1]! << 7;
      this.high = 0;
      this.at += 2;
    } else {
      this.#longVarint();
    }
  }

  #longVarint(): void {
    const { buffer, end } = this;
    let low = 0, high = 0, at = this.at, byte = 0x80;
    for (let shift = 0; byte >= 0x80 && shift < 32; shift += 7) {
      if (at >= end) throw overrun();
      byte = buffer[at++]!;
      low |= (byte & 0x7f) << shift;
      if (shift === 28) high = (byte & 0x7f) >>> 4;
    }
    for (let shift = 3; byte >= 0x80; shift += 7) {
      if (at >= end || shift > 31) throw overrun();
      byte = buffer[at++]!;
      high |= (byte & 0x7f) << shift;
    }
    this.low = low;
    this.high = high;
    this.at = at;
  }

  /** Reads a bare fixed-size value. */
  fixed(wireType: number): void {
    const { buffer, at } = this;
    this.start = this.at = at + (wireType === FIXED64 ? 8 : 4);
    if (this.at > this.end) throw overrun();
    this.low = wordAt(buffer, at);
    this.high = wireType === FIXED64 ? wordAt(buffer, at + 4) : 0;
  }

  /** Calls `take` on each value of a repeated numeric field, whether it is packed or not. */
  each(wireType: number, take: (value: ProtoReader) => void): void {
    if (this.wireType !== DELIMITED) return take(this);
    for (const values = this.message(); values.at < values.end; take(values)) {
      if (wireType === VARINT) values.varint();
      else values.fixed(wireType);
    }
  }

  /** The value as an unsigned integer, rounded above 2^53. */
  uint(): number {
    return (this.high >>> 0) * 2 ** 32 + (this.low >>> 0);
  }

  /** The value as a signed integer, rounded beyond 2^53. */
  int(): number {
    return this.high * 2 ** 32 + (this.low >>> 0);
  }

  /** The value as an exact unsigned integer. */
  bigUint(): bigint {
    return BigInt(this.high >>> 0) << 32n | BigInt(this.low >>> 0);
  }

  /** The value as a number where that is exact, and as a bigint where not. */
  exact(signed: boolean): number | bigint {
    if (this.high === 0 && this.low >= 0) return this.low;
    const value = signed ? this.int() : this.uint();
    if (Number.isSafeInteger(value)) return value;
    return signed ? BigInt.asIntN(64, this.bigUint()) : this.bigUint();
  }

  bool(): boolean {
    return (this.low | this.high) !== 0;
  }

  double(): number {
    words[0] = this.low;
    words[1] = this.high;
    return doubles[0]!;
  }

  float(): number {
    words[0] = this.low;
    return floats[0]!;
  }

  /** The contents of a delimited field, not copied. */
  bytes(): Uint8Array {
    return this.buffer.subarray(this.start, this.at);
  }

  string(): string {
    const { buffer, start } = this, length = this.at - start;
    if (length >= shortTexts.length) return decoder.decode(this.bytes());
    const units = shortTexts[length] ??= Array.from({ length }, () => 0);
    for (let i = 0; i < length; i++) {
      const byte = buffer[start + i]!;
      if (byte > 0x7f) return decoder.decode(this.bytes());
      units[i] = byte;
    }
    return String.fromCharCode.apply(undefined, units);
  }
}

function wordAt(buffer: Uint8Array, at: number): number {
  return buffer[at]! | buffer[at + 1]! << 8 | buffer[at + 2]! << 16 | buffer[at + 3]! << 24;
}

function overrun(): MalformedProtoError {
  return new MalformedProtoError("a field runs past the end of its message");
}
