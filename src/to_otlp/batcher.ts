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
import { bodyOf, bodyWriter, FULL_BYTES } from "./bodies.ts";
import { writeAttributes } from "./encode.ts";

/** The items of one scope in one process. */
interface Group {
  readonly process: TraceProcess | undefined;
  readonly scope: Scope;
  readonly out: HeapWriter;
}

/**
 * Gathers encoded spans or metrics, by process and scope, into the bodies of requests. The first
 * group of a batch is often the only one, so it is written straight into the body.
 */
export class Batcher {
  readonly settings: ExportSettings;
  readonly maxItems: number;
  readonly send: (body: Uint8Array<ArrayBuffer>, count: number) => void;
  /** The items that are waiting. */
  count = 0;
  #bytes = 0;
  readonly #groups = new Map<TraceProcess | undefined, Map<Scope, Group>>();
  #body: HeapWriter | undefined;
  /** The group of the latest item, which the next is likely to share. */
  #last: Group | undefined;

  constructor(
    settings: ExportSettings,
    maxItems: number,
    send: (body: Uint8Array<ArrayBuffer>, count: number) => void,
  ) {
    this.settings = settings;
    this.maxItems = maxItems;
    this.send = send;
  }

  add<T extends Omit<Group, "out">>(item: T, write: (out: HeapWriter, item: T) => void): void {
    const { process, scope } = item;
    if (this.#last?.scope !== scope || this.#last.process !== process) {
      this.#last = this.#groups.get(process)?.get(scope) ?? this.#addGroup(process, scope);
    }
    const { out } = this.#last, before = out.at;
    write(out, item);
    this.#bytes += out.at - before;
    if (++this.count >= this.maxItems || this.#bytes >= FULL_BYTES) this.seal();
  }

  /** Sends what is waiting. */
  seal(): void {
    const body = this.#body, { count } = this;
    if (body === undefined) return;
    for (const [index, [process, groups]] of [...this.#groups].entries()) {
      if (index > 0) this.#beginResource(body, process);
      for (const { scope, out } of groups.values()) {
        if (out !== body) beginScope(body, scope).raw(out.contents());
        body.end();
      }
      body.end();
    }
    this.#groups.clear();
    this.#body = this.#last = undefined;
    this.count = this.#bytes = 0;
    this.send(bodyOf(body), count);
  }

  #addGroup(process: TraceProcess | undefined, scope: Scope): Group {
    const out = this.#body ? new HeapWriter() : bodyWriter(), group = { process, scope, out };
    this.#body ??= beginScope(this.#beginResource(out, process), scope);
    this.#groups.set(process, (this.#groups.get(process) ?? new Map()).set(scope, group));
    return group;
  }

  #beginResource(out: HeapWriter, process: TraceProcess | undefined): HeapWriter {
    const attributes = Object.entries(resourceOf(this.settings, process)).flat();
    out.begin(ExportRequest.resourceItems).begin(ResourceItems.resource);
    writeAttributes(out, Resource.attributes, attributes);
    return out.end();
  }
}

function beginScope(out: HeapWriter, { name, version, schemaUrl }: Scope): HeapWriter {
  out.begin(ResourceItems.scopeItems).begin(ScopeItems.scope).string(
    InstrumentationScope.name,
    name,
  );
  if (version) out.string(InstrumentationScope.version, version);
  out.end();
  return schemaUrl ? out.string(ScopeItems.schemaUrl, schemaUrl) : out;
}
