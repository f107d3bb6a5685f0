import { DEFAULT_LIMITS, type SpanLimits } from "../context/limits.ts";
import * as runs from "../format/span_run.ts";
import type { RunEntry, RunThread } from "../format/span_run.ts";
import { ScopeItems, Span } from "../generated/otlp_messages.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import * as bytes from "../platform/bytes.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import * as wire from "../protozero/wire.ts";
import { isPlainSpan } from "../to_spans/span_mapper.ts";
import { writeAttributes } from "./encode.ts";

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const { SpanAt } = runs;
const { OTEL_API } = SpanInfoFlag;
const { COPY_SLACK, copyWords } = bytes;
const { DELIMITED, MAX_SCALAR_BYTES, putUint32, tag } = wire;

const ITEM_TAG = tag(ScopeItems.items, DELIMITED);
/** A span of Subito's own gets the id and the name of its thread. */
const THREAD_ATTRIBUTES = 2;

/** Exports the spans whose OTLP the service has already made, which is nearly all of them. */
export class SpanCopier {
  /**
   * The most attributes that a span of Subito's own API can have and still be copied. With more, or
   * with any limit on their length, the span must be decoded so that the limits can be applied.
   */
  readonly #ownAttributes: number;

  constructor(given: SpanLimits) {
    const { attributeCountLimit, attributeValueLengthLimit } = { ...DEFAULT_LIMITS, ...given };
    this.#ownAttributes = attributeValueLengthLimit === Infinity
      ? attributeCountLimit - THREAD_ATTRIBUTES
      : -1;
  }

  /** Whether an entry is a span that `copySpan` can export. */
  takes(entry: RunEntry): boolean {
    if (!isPlainSpan(entry)) return false;
    const isOwn = (entry.int(SpanAt.flags) & OTEL_API) === 0;
    return !isOwn || entry.int(SpanAt.attributes) <= this.#ownAttributes;
  }
}

/** Writes a span as an item of its scope. */
export function copySpan(out: HeapWriter, entry: RunEntry): void {
  const start = entry.at + SpanAt.otlp, size = entry.end - start;
  const thread = entry.int(SpanAt.flags) & OTEL_API ? undefined : attributesOf(entry.thread);
  const added = thread === undefined ? 0 : thread.at;
  const field = out.room(MAX_SCALAR_BYTES + size + added + COPY_SLACK);
  out.buffer[field] = ITEM_TAG;
  const at = putUint32(out.buffer, field + 1, added + size);
  if (thread !== undefined) copyWords(thread.view, 0, out.view, at, added);
  copyWords(entry.view, start, out.view, at + added, size);
  out.at = at + added + size;
}

const threadAttributes = new WeakMap<RunThread, HeapWriter>();

function attributesOf(thread: RunThread): HeapWriter {
  let out = threadAttributes.get(thread);
  if (out === undefined) {
    out = new HeapWriter();
    writeAttributes(out, Span.attributes, ["thread.id", thread.tid, "thread.name", thread.name]);
    out.room(COPY_SLACK);
    threadAttributes.set(thread, out);
  }
  return out;
}
