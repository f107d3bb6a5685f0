import type { Scope } from "../format/span_run.ts";
import {
  ExportRequest,
  InstrumentationScope,
  Resource,
  ResourceItems,
  ScopeItems,
} from "../generated/otlp.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import type { TraceProcess } from "../reader/tracks.ts";
import { type ExportSettings, resourceOf } from "../to_spans/settings.ts";
import { bodyWriter } from "./bodies.ts";
import { writeAttributes } from "./encode.ts";

/** A request is sent at this size, well below the 4 MiB that a Collector takes by default. */
const BATCH_BYTES = 1 << 20;
const ENVELOPE_BYTES = 4096;
const MAX_SPARES = 4;

/** Gathers encoded spans or metrics, by process and scope, into the bodies of requests. */
export class Batcher {
  /** The items that are waiting. */
  count = 0;
  #bytes = 0;
  readonly #groups = new Map<TraceProcess | undefined, Map<Scope, HeapWriter>>();
  /** The writers of a finished batch, whose memory the next can use. */
  readonly #spares: HeapWriter[] = [];
  /** The group of the latest item, which the next is likely to share. */
  #last: { process: TraceProcess | undefined; scope: Scope; out: HeapWriter } | undefined;

  constructor(
    readonly settings: ExportSettings,
    readonly maxItems: number,
    readonly send: (body: Uint8Array<ArrayBuffer>, count: number) => void,
  ) {}

  add<T extends { process: TraceProcess | undefined; scope: Scope }>(
    item: T,
    write: (out: HeapWriter, item: T) => void,
  ): void {
    const { process, scope } = item;
    if (this.#last?.scope !== scope || this.#last.process !== process) {
      this.#last = { process, scope, out: this.#groupOf(process, scope) };
    }
    const { out } = this.#last, before = out.at;
    write(out, item);
    this.#bytes += out.at - before;
    if (++this.count >= this.maxItems || this.#bytes >= BATCH_BYTES) this.seal();
  }

  /** Sends what is waiting. */
  seal(): void {
    if (this.count === 0) return;
    const out = bodyWriter(this.#bytes + ENVELOPE_BYTES), count = this.count;
    for (const [process, scopes] of this.#groups) {
      out.begin(ExportRequest.resourceItems).begin(ResourceItems.resource);
      writeAttributes(
        out,
        Resource.attributes,
        Object.entries(resourceOf(this.settings, process)).flat(),
      );
      out.end();
      for (const [{ name, version, schemaUrl }, items] of scopes) {
        out.begin(ResourceItems.scopeItems).begin(ScopeItems.scope).string(
          InstrumentationScope.name,
          name,
        );
        if (version) out.string(InstrumentationScope.version, version);
        out.end().raw(items.contents());
        if (schemaUrl) out.string(ScopeItems.schemaUrl, schemaUrl);
        out.end();
        if (items.limit <= 2 * BATCH_BYTES && this.#spares.length < MAX_SPARES) {
          this.#spares.push(items);
        }
      }
      out.end();
    }
    this.#groups.clear();
    this.#last = undefined;
    this.count = this.#bytes = 0;
    this.send(out.contents() as Uint8Array<ArrayBuffer>, count);
  }

  #groupOf(process: TraceProcess | undefined, scope: Scope): HeapWriter {
    const scopes = this.#groups.get(process) ?? new Map<Scope, HeapWriter>();
    const out = scopes.get(scope) ?? this.#spares.shift()?.clear() ?? new HeapWriter();
    this.#groups.set(process, scopes.set(scope, out));
    return out;
  }
}
