import type { Scope } from "../format/span_run.ts";
import { BoundedMap } from "../platform/bounded_map.ts";
import { ClockPoint } from "../reader/clocks.ts";
import type { EventRecord } from "../reader/event.ts";
import { addNanos, type HrTime } from "./span_data.ts";

const MAX_SCOPE_BYTES = 256 << 10;

/** What spans, log records and gauges all say of an event: its scope, and its time on the wall. */
export class Origins {
  readonly #scopes = new BoundedMap<string, Scope>(MAX_SCOPE_BYTES, (_, key) => 192 + key.length);
  #lastScope: Scope = { name: "" };
  /** For a trace with no wall clock: its first event counts as the present. */
  #madeUpWall: ClockPoint | undefined;

  /** Equal scopes are one object, by which an exporter groups what it sends. */
  scopeOf(name: string, version = "", schemaUrl = ""): Scope {
    const last = this.#lastScope;
    if (last.name === name && last.version === version && last.schemaUrl === schemaUrl) return last;
    const key = version || schemaUrl ? JSON.stringify([name, version, schemaUrl]) : name;
    this.#lastScope = this.#scopes.get(key) ?? this.#scopes.set(key, { name, version, schemaUrl });
    return this.#lastScope;
  }

  wallTime({ scope, timestamp }: EventRecord): HrTime {
    const point = scope.timeline.wallPointAt(timestamp) ??
      (this.#madeUpWall ??= new ClockPoint(BigInt(Date.now()), 1e6, false, timestamp));
    return addNanos(point.seconds, point.nanos, timestamp - point.time);
  }
}
