import { EventName } from "../generated/trace.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import type { ProtoWriter } from "../protozero/message_writer.ts";

const LEAST_ENTRY_BYTES = 64;
/**
 * When a sequence's incremental state reaches this size it starts over, which bounds the tables of
 * both writer and readers.
 */
export const MAX_STATE_BYTES: number = 16_000 * LEAST_ENTRY_BYTES;

/** The interned values and the schemas that some packets refer to, and those not yet written. */
export class InternedState {
  /** In bytes, with the track descriptors of its sequence. */
  size = 0;
  /** Whether it has anything that the trace lacks. */
  hasNews = false;
  /** Fields of InternedData that the next packet must bring. */
  readonly newEntries: HeapWriter = new HeapWriter();
  /** Serialized FileDescriptorSets, likewise. */
  readonly newSchemas: Uint8Array[] = [];
  readonly #tables = new Map<number, Map<unknown, number>>();
  readonly #schemas = new Set<Uint8Array>();

  /** Returns the id of `value` in a field of InternedData. `write` describes it the first time. */
  intern<T>(field: number, value: T, write: (entry: ProtoWriter, value: T) => void): number {
    let ids = this.#tables.get(field);
    if (ids === undefined) {
      ids = new Map();
      this.#tables.set(field, ids);
    }
    let id = ids.get(value);
    if (id === undefined) {
      id = ids.size + 1;
      const before = this.newEntries.at;
      this.hasNews = true;
      write(this.newEntries.endAll().begin(field).int(EventName.iid, id), value);
      this.count(this.newEntries.endAll().at - before);
      ids.set(value, id);
    }
    return id;
  }

  /** The same for a name, a category or a key, which all have the shape of an EventName. */
  internName(field: number, name: string): number {
    return this.intern(field, name, writeName);
  }

  /**
   * Adds to `size` something that readers must keep. Each entry counts for at least 64 bytes, so
   * the state starts over at 16,000 entries, and an id always fits a varint of two bytes.
   */
  count(bytes: number): void {
    this.size += Math.max(bytes, LEAST_ENTRY_BYTES);
  }

  /** Makes sure that the trace has a schema. */
  requireSchema(schema: Uint8Array): void {
    if (this.#schemas.has(schema)) return;
    this.#schemas.add(schema);
    this.newSchemas.push(schema);
    this.hasNews = true;
  }

  clear(): void {
    this.#tables.clear();
    this.#schemas.clear();
    this.newEntries.clear();
    this.newSchemas.length = this.size = 0;
    this.hasNews = false;
  }
}

function writeName(entry: ProtoWriter, name: string): void {
  entry.string(EventName.name, name);
}
