/**
 * OTLP's protobuf encoding of spans and counter values.
 *
 * @module
 */

import type { HrTime, LinkData, PointData, SpanData } from "../export/span_data.ts";
import type { SpanIds } from "../format/ids.ts";
import {
  AnyValue,
  ArrayValue,
  Gauge,
  KeyValue,
  KeyValueList,
  Metric,
  NumberDataPoint,
  ScopeItems,
  Span,
  SpanEvent,
  SpanFlags,
  SpanLink,
  Status,
} from "../generated/otlp.ts";
import { SpanInfoFlag } from "../generated/subito.ts";
import type { HeapWriter } from "../protozero/heap_writer.ts";
import { DELIMITED, isInt64, tag } from "../protozero/wire.ts";
import type { Pairs } from "../reader/annotations.ts";

/** The units that Perfetto knows, as OpenTelemetry spells them. */
const UNITS = new Map([["bytes", "By"], ["count", "1"]]);

/** Writes a span as an item of its scope. */
export function writeSpan(out: HeapWriter, span: SpanData): void {
  writeIds(out.begin(ScopeItems.items), span);
  if (span.hasParent) writeId(out, Span.parentSpanId, span.parent0, span.parent1);
  if (span.traceState !== "") out.string(Span.traceState, span.traceState);
  out.string(Span.name, span.name).int(Span.kind, span.kind + 1);
  writeTime(out, Span.startTimeUnixNano, span.start);
  writeTime(out, Span.endTimeUnixNano, span.end);
  writeAttributes(out, Span.attributes, span.attributes, span.droppedAttributes);
  if (span.events !== undefined) {
    for (const { name, time, attributes, droppedAttributes } of span.events) {
      writeTime(out.begin(Span.events).string(SpanEvent.name, name), SpanEvent.timeUnixNano, time);
      writeAttributes(out, SpanEvent.attributes, attributes, droppedAttributes);
      out.end();
    }
  }
  if (span.links !== undefined) { for (const link of span.links) writeLink(out, link); }
  if (span.droppedEvents > 0) out.int(Span.droppedEventsCount, span.droppedEvents);
  if (span.droppedLinks > 0) out.int(Span.droppedLinksCount, span.droppedLinks);
  out.begin(Span.status);
  if (span.statusCode !== 0) out.int(Status.code, span.statusCode);
  if (span.statusMessage !== "") out.string(Status.message, span.statusMessage);
  out.end().fixed32(
    Span.flags,
    flagsOf(span.flags, (span.flags & SpanInfoFlag.REMOTE_PARENT) !== 0),
  ).end();
}

/** Writes a counter's value as a gauge with one point. */
export function writePoint(out: HeapWriter, { name, unit, time, value }: PointData): void {
  out.begin(ScopeItems.items).string(Metric.name, name);
  if (unit) out.string(Metric.unit, UNITS.get(unit) ?? unit);
  writeTime(out.begin(Metric.gauge).begin(Gauge.dataPoints), NumberDataPoint.timeUnixNano, time);
  out.double(NumberDataPoint.asDouble, value).end().end().end();
}

/** In every message that has attributes, the count of dropped ones is the next field. */
export function writeAttributes(out: HeapWriter, field: number, pairs: Pairs, dropped = 0): void {
  for (let at = 0; at < pairs.length; at += 2) {
    out.begin(field).string(KeyValue.key, pairs[at] as string);
    writeValue(out.begin(KeyValue.value), pairs[at + 1]);
    out.end().end();
  }
  if (dropped > 0) out.int(field + 1, dropped);
}

function writeValue(out: HeapWriter, value: unknown): void {
  if (typeof value === "string") {
    out.string(AnyValue.stringValue, value);
  } else if (typeof value === "number") {
    if (isInt64(value)) out.int(AnyValue.intValue, value);
    else out.double(AnyValue.doubleValue, value);
  } else if (typeof value === "boolean") {
    out.bool(AnyValue.boolValue, value);
  } else if (typeof value === "bigint") {
    if (value < 2n ** 63n) out.int(AnyValue.intValue, value);
    else out.string(AnyValue.stringValue, String(value));
  } else if (value instanceof Uint8Array) {
    out.bytes(AnyValue.bytesValue, value);
  } else if (typeof value === "object" && value !== null) {
    writeCollection(out, value);
  }
}

function writeCollection(out: HeapWriter, collection: object): void {
  if (Array.isArray(collection)) {
    out.begin(AnyValue.arrayValue);
    for (const item of collection) {
      writeValue(out.begin(ArrayValue.values), item);
      out.end();
    }
  } else {
    writeAttributes(
      out.begin(AnyValue.kvlistValue),
      KeyValueList.values,
      Object.entries(collection).flat(),
    );
  }
  out.end();
}

function writeLink(out: HeapWriter, link: LinkData): void {
  writeIds(out.begin(Span.links), link);
  if (link.traceState !== "") out.string(SpanLink.traceState, link.traceState);
  writeAttributes(out, SpanLink.attributes, link.attributes, link.droppedAttributes);
  out.fixed32(SpanLink.flags, flagsOf(link.traceFlags, link.isRemote)).end();
}

function flagsOf(traceFlags: number, isRemote: boolean): number {
  return traceFlags & 0xff | SpanFlags.HAS_IS_REMOTE | (isRemote ? SpanFlags.IS_REMOTE : 0);
}

/** A link's ids have the same field numbers as a span's. */
function writeIds(out: HeapWriter, ids: SpanIds): void {
  const at = out.room(18), { view } = out;
  view.setUint16(at, tag(Span.traceId, DELIMITED) << 8 | 16);
  view.setInt32(at + 2, ids.trace0);
  view.setInt32(at + 6, ids.trace1);
  view.setInt32(at + 10, ids.trace2);
  view.setInt32(at + 14, ids.trace3);
  out.at = at + 18;
  writeId(out, Span.spanId, ids.span0, ids.span1);
}

function writeId(out: HeapWriter, field: number, high: number, low: number): void {
  const at = out.room(10), { view } = out;
  view.setUint16(at, tag(field, DELIMITED) << 8 | 8);
  view.setInt32(at + 2, high);
  view.setInt32(at + 6, low);
  out.at = at + 10;
}

/** Multiplies in two halves, each exact in a number, which avoids a BigInt for every time. */
function writeTime(out: HeapWriter, field: number, time: HrTime): void {
  const upper = Math.floor(time[0] / 2 ** 16) * 1e9;
  const carried = Math.floor(upper / 2 ** 16);
  const lower = (upper - carried * 2 ** 16) * 2 ** 16 + (time[0] & 0xffff) * 1e9 + time[1];
  out.words(field, carried + Math.floor(lower / 2 ** 32) | 0, lower | 0);
}
