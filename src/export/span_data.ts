import { SpanIds } from "../format/ids.ts";
import type { Pairs } from "../reader/annotations.ts";
import type { TraceProcess } from "../reader/tracks.ts";

/** Seconds and nanoseconds since 1970. */
export type HrTime = [number, number];

/** An instrumentation scope: a category, or a tracer. Equal scopes are the same object. */
export interface Scope {
  readonly name: string;
  readonly version?: string;
  readonly schemaUrl?: string;
}

export interface EventData {
  readonly name: string;
  readonly time: HrTime;
  readonly attributes: Pairs;
  readonly droppedAttributes: number;
}

export class LinkData extends SpanIds {
  traceFlags = 0;
  isRemote = false;
  traceState = "";
  attributes: Pairs = [];
  droppedAttributes = 0;
}

/** A counter's value. */
export interface PointData {
  readonly name: string;
  readonly unit: string | undefined;
  readonly scope: Scope;
  readonly process: TraceProcess | undefined;
  readonly time: HrTime;
  readonly value: number;
}

/** A span as OpenTelemetry has it, before any exporter's encoding. */
export class SpanData extends SpanIds {
  name = "";
  scope!: Scope;
  process: TraceProcess | undefined = undefined;
  kind = 0;
  /** The parent's span id, or two zeros. */
  parent0 = 0;
  parent1 = 0;
  /** The bits of SpanInfo's flags, with the W3C flags in the low byte. */
  flags = 0;
  traceState = "";
  start!: HrTime;
  end!: HrTime;
  attributes: Pairs = [];
  droppedAttributes = 0;
  events: EventData[] | undefined = undefined;
  droppedEvents = 0;
  links: LinkData[] | undefined = undefined;
  droppedLinks = 0;
  statusCode = 0;
  statusMessage = "";
  /** Its start on the trace's clock, and whether `start` is one that the caller gave. */
  startedAt = 0;
  hasGivenStart = false;

  get hasParent(): boolean {
    return (this.parent0 | this.parent1) !== 0;
  }
}

/** `time` plus some nanoseconds. */
export function addNanos(seconds: number, nanos: number, added: number): HrTime {
  const total = nanos + added, carried = Math.floor(total / 1e9);
  return [seconds + carried, Math.floor(total - carried * 1e9)];
}
