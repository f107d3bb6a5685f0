/**
 * Writes the items of span records, and interns what repeats in them: keys, names, and whole
 * attributes such as a query's text. The service keeps each as ready-made OTLP bytes.
 *
 * @module
 */

import { Item } from "../format/span_records.ts";
import { putUtf8 } from "../protozero/wire.ts";
import type { TraceWriter } from "../shared_memory/trace_writer.ts";
import { shortName } from "../track_event/arg_list.ts";
import { MAX_INTERNED_CHARS } from "../track_event/labels.ts";
import type { FactValue } from "./fact.ts";

/** With this much interned, the tables start over. */
const MAX_ENTRIES = 16_000, MAX_CHARS = 1 << 20;
const MAX_INTERNED_VALUE_CHARS = 2048;

/**
 * Looking up a value that never repeats, such as a path, only costs time and memory. So each key
 * has credit, which a hit earns and a miss spends. Without credit its values are written out, and
 * it slowly earns the credit for another try.
 */
const FIRST_CREDIT = 32_768, MAX_CREDIT = 524_288, HIT_EARNS = 512, MISS_COSTS = 1024;

const WORD_BYTES = 4;
/** The size of the largest item that has no text. */
const MAX_FIXED_ITEM_BYTES = WORD_BYTES + 8;
const encoder = new TextEncoder();

/** An interned text and, if it is used as a key, the attributes that are interned with it. */
export class Text {
  readonly id: number;
  readonly text: string;
  credit = FIRST_CREDIT;
  pairs: Map<string, number> | undefined = undefined;
  /**
   * Caches that save most lookups: the last value that was interned with this key, that attribute's
   * id, and the text that was looked up after this one last time.
   */
  lastValue = "";
  lastPair = 0;
  next: Text | undefined = undefined;

  constructor(id: number, text: string) {
    this.id = id;
    this.text = text;
  }
}

export class ItemWriter {
  readonly #texts = new Map<string, Text>();
  #last: Text | undefined;
  #entries = 0;
  #chars = 0;

  get isFull(): boolean {
    return this.#entries >= MAX_ENTRIES || this.#chars >= MAX_CHARS;
  }

  clear(): void {
    this.#texts.clear();
    this.#last = undefined;
    this.#entries = this.#chars = 0;
  }

  /**
   * Finds an interned text. Texts mostly come in the same order as last time, so the one that
   * followed the previous text is tried before the Map.
   */
  find(text: string): Text | undefined {
    const last = this.#last, guess = last?.next;
    const found = guess !== undefined && guess.text === text ? guess : this.#texts.get(text);
    if (found !== guess && last !== undefined) last.next = found;
    this.#last = found;
    return found;
  }

  name(out: TraceWriter, name: string, isDynamic: boolean): void {
    if (isDynamic || name.length > MAX_INTERNED_CHARS) {
      return writeSized(out, Item.NAME_TEXT, 0, shortName(name));
    }
    writeWord(out, Item.NAME, (this.find(name) ?? this.#define(out, name)).id);
  }

  attribute(out: TraceWriter, name: string, value: FactValue): void {
    const key = this.find(name) ?? this.#define(out, name);
    const end = putAttribute(out, out.room(MAX_FIXED_ITEM_BYTES), out.limit, key, value);
    if (end !== 0) out.at = end;
    else if (typeof value !== "string") {
      writeSized(out, Item.STRUCTURED, key.id, value as Uint8Array);
    } else if (isWorthInterning(key, value)) this.#definePair(out, key, ownCopyOf(value));
    else writeSized(out, Item.STRING, key.id, value);
  }

  field(out: TraceWriter, field: number, value: string | Uint8Array): void {
    writeSized(out, Item.FIELD, field, value);
  }

  givenTime(out: TraceWriter, unixNanos: bigint): void {
    writeWord(out, Item.GIVEN_TIME, 0);
    out.view.setBigUint64(out.room(8), BigInt.asUintN(64, unixNanos), true);
    out.at += 8;
  }

  #definePair(out: TraceWriter, key: Text, value: string): void {
    key.lastValue = value;
    key.lastPair = this.#nextId(value);
    key.credit -= MISS_COSTS;
    (key.pairs ??= new Map()).set(value, key.lastPair);
    writeSized(out, Item.NEW_PAIR, key.id, value);
  }

  #define(out: TraceWriter, value: string): Text {
    const text = new Text(this.#nextId(value), ownCopyOf(value));
    this.#texts.set(text.text, text);
    writeSized(out, Item.DEFINE, 0, shortName(value));
    return text;
  }

  #nextId(text: string): number {
    this.#chars += text.length;
    return ++this.#entries;
  }
}

/**
 * Writes an attribute at `at`, where there is room for any item but a text, and returns the position
 * after it. Returns 0 for a value that is not simple, is to be interned, or would pass `limit`.
 */
export function putAttribute(
  out: TraceWriter,
  at: number,
  limit: number,
  key: Text,
  value: unknown,
): number {
  const { view } = out;
  if (typeof value === "string") {
    if (value !== key.lastValue || key.lastPair === 0) return putString(out, at, limit, key, value);
    view.setInt32(at, Item.PAIR | key.lastPair << 8, true);
    return at + WORD_BYTES;
  }
  if (typeof value === "boolean") {
    view.setInt32(at, (value ? Item.TRUE : Item.FALSE) | key.id << 8, true);
    return at + WORD_BYTES;
  }
  if (typeof value !== "number") return 0;
  const isInt32 = (value | 0) === value;
  view.setInt32(at, (isInt32 ? Item.INT32 : Item.NUMBER) | key.id << 8, true);
  if (isInt32) view.setInt32(at + WORD_BYTES, value, true);
  else view.setFloat64(at + WORD_BYTES, value, true);
  return at + WORD_BYTES + (isInt32 ? 4 : 8);
}

function putString(out: TraceWriter, at: number, limit: number, key: Text, value: string): number {
  if (isWorthInterning(key, value)) {
    const pair = key.pairs?.get(value);
    if (pair === undefined) return 0;
    key.credit = Math.min(MAX_CREDIT, key.credit + HIT_EARNS);
    out.view.setInt32(at, Item.PAIR | pair << 8, true);
    return at + WORD_BYTES;
  }
  const start = at + 2 * WORD_BYTES;
  if (start + 3 * value.length > limit) return 0;
  const end = putUtf8(out.buffer, start, value);
  key.credit++;
  out.view.setInt32(at, Item.STRING | key.id << 8, true);
  out.view.setInt32(at + WORD_BYTES, end - start, true);
  return end;
}

function isWorthInterning({ credit }: Text, value: string): boolean {
  return credit >= MISS_COSTS && value.length <= MAX_INTERNED_VALUE_CHARS;
}

/**
 * A copy of `text` that is safe to keep. V8 may store a substring as a view of the whole string,
 * which a table would then keep alive. A property name is never such a view.
 */
function ownCopyOf(text: string): string {
  const holder = Object.create(null);
  holder[text] = true;
  return Object.keys(holder)[0]!;
}

function writeWord(out: TraceWriter, kind: number, id: number): void {
  const at = out.room(WORD_BYTES);
  out.view.setInt32(at, kind | id << 8, true);
  out.at = at + WORD_BYTES;
}

function writeSized(out: TraceWriter, kind: number, id: number, value: string | Uint8Array): void {
  const at = out.room(2 * WORD_BYTES), start = at + 2 * WORD_BYTES;
  out.view.setInt32(at, kind | id << 8, true);
  if (typeof value === "string" && start + 3 * value.length <= out.limit) {
    out.at = putUtf8(out.buffer, start, value);
    out.view.setInt32(at + WORD_BYTES, out.at - start, true);
    return;
  }
  // The value may run on into further chunks, and by then the chunk with its size may have been
  // handed over. So the value is encoded first, to know its size in advance.
  const bytes = typeof value === "string" ? encoder.encode(value) : value;
  out.view.setInt32(at + WORD_BYTES, bytes.length, true);
  out.at = start;
  out.raw(bytes);
}
