/**
 * Writes the items of span records, and interns what repeats in them: keys, names, and whole
 * attributes such as a query's text. The service keeps each as ready-made OTLP bytes.
 *
 * @module
 */

import * as records from "../format/span_records.ts";
import * as wire from "../protozero/wire.ts";
import type { TraceWriter } from "../shared_memory/trace_writer.ts";
import { MAX_NAME_CHARS, truncate } from "../track_event/arg_list.ts";
import { MAX_INTERNED_CHARS } from "../track_event/event_encoder.ts";
import type { FactValue } from "./fact.ts";

// Unlike imports, constants are folded into compiled code.
const { Item } = records;
const { putUtf8 } = wire;

/** With this much interned, the tables start over. */
const MAX_ENTRIES = 16_000, MAX_CHARS = 1 << 20;
const MAX_INTERNED_VALUE_CHARS = 2048;

/**
 * Looking up a value that never repeats, such as a path, only costs time and memory. So each key
 * has credit, which a hit earns and a miss spends. Without credit its values are written out, and
 * it slowly earns the credit for another try.
 */
const FIRST_CREDIT = 4096, MAX_CREDIT = 65_536, HIT_EARNS = 64, MISS_COSTS = 128;

const WORD_BYTES = 4;
const encoder = new TextEncoder();

/** An interned text and, if it is used as a key, the attributes that are interned with it. */
class Text {
  credit = FIRST_CREDIT;
  pairs: Map<string, number> | undefined = undefined;
  /** The value that it had last, which saves most lookups. */
  lastValue = "";
  lastPair = 0;

  constructor(readonly id: number) {}
}

export class ItemWriter {
  readonly #texts = new Map<string, Text>();
  #entries = 0;
  #chars = 0;

  get isFull(): boolean {
    return this.#entries >= MAX_ENTRIES || this.#chars >= MAX_CHARS;
  }

  clear(): void {
    this.#texts.clear();
    this.#entries = this.#chars = 0;
  }

  name(out: TraceWriter, name: string, isDynamic: boolean): void {
    if (isDynamic || name.length > MAX_INTERNED_CHARS) {
      return writeSized(out, Item.NAME_TEXT, 0, truncate(name, MAX_NAME_CHARS));
    }
    writeWord(out, Item.NAME, (this.#texts.get(name) ?? this.#define(out, name)).id);
  }

  attribute(out: TraceWriter, name: string, value: FactValue): void {
    const key = this.#texts.get(name) ?? this.#define(out, name);
    if (typeof value === "string") {
      if (value === key.lastValue && key.lastPair !== 0) writeWord(out, Item.PAIR, key.lastPair);
      else this.#string(out, key, value);
    } else if (typeof value === "number") {
      const at = out.room(WORD_BYTES + 8), isInt32 = (value | 0) === value;
      out.view.setInt32(at, (isInt32 ? Item.INT32 : Item.NUMBER) | key.id << 8, true);
      if (isInt32) out.view.setInt32(at + WORD_BYTES, value, true);
      else out.view.setFloat64(at + WORD_BYTES, value, true);
      out.at = at + WORD_BYTES + (isInt32 ? 4 : 8);
    } else if (typeof value === "boolean") {
      writeWord(out, value ? Item.TRUE : Item.FALSE, key.id);
    } else {
      writeSized(out, Item.STRUCTURED, key.id, value);
    }
  }

  field(out: TraceWriter, field: number, value: string | Uint8Array): void {
    writeSized(out, Item.FIELD, field, value);
  }

  givenTime(out: TraceWriter, unixNanos: bigint): void {
    writeWord(out, Item.GIVEN_TIME, 0);
    out.view.setBigUint64(out.room(8), BigInt.asUintN(64, unixNanos), true);
    out.at += 8;
  }

  #string(out: TraceWriter, key: Text, value: string): void {
    if (key.credit < MISS_COSTS || value.length > MAX_INTERNED_VALUE_CHARS) {
      key.credit++;
      return writeSized(out, Item.STRING, key.id, value);
    }
    const pairs = key.pairs ??= new Map();
    let pair = pairs.get(value);
    if (pair === undefined) {
      value = ownCopyOf(value);
      pair = this.#nextId(value);
      pairs.set(value, pair);
      key.credit -= MISS_COSTS;
      writeSized(out, Item.NEW_PAIR, key.id, value);
      key.lastValue = value;
      key.lastPair = pair;
    } else {
      key.credit = Math.min(MAX_CREDIT, key.credit + HIT_EARNS);
      writeWord(out, Item.PAIR, pair);
    }
  }

  #define(out: TraceWriter, value: string): Text {
    const text = new Text(this.#nextId(value));
    this.#texts.set(ownCopyOf(value), text);
    writeSized(out, Item.DEFINE, 0, truncate(value, MAX_NAME_CHARS));
    return text;
  }

  #nextId(text: string): number {
    this.#chars += text.length;
    return ++this.#entries;
  }
}

/**
 * A piece of a long string may be only a view of it, which would keep all of it alive in a table.
 * The name of a property is never such a view.
 */
function ownCopyOf(text: string): string {
  const holder = Object.create(null);
  holder[text] = true;
  return Object.keys(holder)[0];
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
  // The size comes first, and may be in a chunk that is gone by the time the value is written.
  const bytes = typeof value === "string" ? encoder.encode(value) : value;
  out.view.setInt32(at + WORD_BYTES, bytes.length, true);
  out.at = start;
  out.raw(bytes);
}
