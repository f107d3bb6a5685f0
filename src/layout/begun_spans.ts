import { SpanFlag } from "../format/span_records.ts";
import { NumberMap } from "../platform/number_map.ts";
import type { SpanNode } from "./tree.ts";

/** Each count has ten bits. A larger one is cut, which only repeats some arguments at the end. */
const COUNTS = 1024;

/**
 * The spans whose begin is written and whose tree is gone. There can be as many as the service has
 * open spans, so each is only one number: its lane, and how many attributes and events it has had.
 */
export class BegunSpans {
  readonly firstUuid: number;
  readonly #begun = new NumberMap();

  /** @param firstUuid Lanes count up from this. */
  constructor(firstUuid: number) {
    this.firstUuid = firstUuid;
  }

  has(key: number): boolean {
    return this.#begun.get(key) !== undefined;
  }

  /** Forgets a span that will get no end. */
  delete(key: number): void {
    this.#begun.delete(key);
  }

  add({ key, lane, attributesBegun, eventsDrawn, fields }: SpanNode): void {
    if (fields.flags & SpanFlag.UNFINISHED) return;
    const track = fields.options?.trackUuid ? 0 : lane!.uuid - this.firstUuid;
    const cut = (count: number): number => Math.min(count, COUNTS - 1);
    this.#begun.set(key, (track * COUNTS + cut(attributesBegun)) * COUNTS + cut(eventsDrawn));
  }

  /** Tells a node for the span's end what was written of it, and forgets the span. */
  restore(node: SpanNode): void {
    const { key } = node, packed = this.#begun.get(key)!;
    this.#begun.delete(key);
    node.isBegun = true;
    node.eventsDrawn = packed % COUNTS;
    node.attributesBegun = Math.floor(packed / COUNTS) % COUNTS;
    const uuid = node.fields.options?.trackUuid ||
      this.firstUuid + Math.floor(packed / COUNTS ** 2);
    node.lane = { uuid };
  }
}
