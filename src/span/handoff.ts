import { now } from "../clock/clock.ts";
import { findForeignManager, runInSpan } from "../context/context.ts";
import type { SpanRef } from "../context/span_ref.ts";
import { fromCarrier, toCarrier, type TraceCarrier } from "../context/w3c.ts";
import { syncInstances } from "../data_source/instances.ts";
import { DepartureAt, RecordKind } from "../format/span_records.ts";
import { currentParent } from "../track_event/parents.ts";
import { firstSequenceIn } from "../track_event/sessions.ts";
import { allOpenSlices } from "../track_event/slice_stack.ts";
import { THREAD_TRACK } from "../track_event/track.ts";

/**
 * Returns the current slice or span as W3C headers, to send to a Worker or over HTTP.
 *
 * @example
 * ```ts
 * import { captureContext, category, withContext } from "../../mod.ts";
 *
 * const jobs = category("jobs");
 * const message = jobs.scope("Submit", () => ({ job: 7, context: captureContext() }));
 * // On the receiving thread:
 * withContext(message.context, () => jobs.scope("Run", () => message.job * 2));
 * ```
 */
export function captureContext(): TraceCarrier {
  syncInstances();
  findForeignManager();
  const parent = currentParent();
  if (parent === undefined) return {};
  noteDeparture(parent);
  return toCarrier(parent.spanContext());
}

/** Notes that the context of a span or a slice leaves now, so that arrows from it start here. */
export function noteDeparture(span: SpanRef): void {
  const slice = allOpenSlices().find((open) => open.span === span);
  const time = now();
  for (let slots = slice?.recorded ?? span.slots; slots !== 0; slots &= slots - 1) {
    const records = firstSequenceIn(slots)?.records;
    try {
      const out = records?.openRecord(RecordKind.DEPARTURE);
      if (out === undefined) continue;
      out.view.setFloat64(out.at + DepartureAt.time, time, true);
      span.putSpanId(out.view, out.at + DepartureAt.spanId);
      out.view.setFloat64(out.at + DepartureAt.track, slice ? THREAD_TRACK.uuid : 0, true);
      out.at += DepartureAt.end;
      records!.closeRecord();
    } catch {
      // The stack has overflowed. Only an arrow is lost, but the writer must not be used again.
      records!.torn ||= records!.busy;
      records!.busy = false;
      records!.generation = 0;
    }
  }
}

/**
 * Runs `work` so that its slices and spans are children of the one that `carrier` names, with a
 * flow arrow from it. A carrier that is missing or invalid changes nothing.
 */
export function withContext<T>(carrier: TraceCarrier | undefined, work: () => T): T {
  const parent = parentIn(carrier);
  findForeignManager();
  return parent ? runInSpan(parent, true, () => work()) : work();
}

function parentIn(carrier: TraceCarrier | undefined): SpanRef | undefined {
  try {
    return fromCarrier(carrier?.traceparent, carrier?.tracestate);
  } catch {
    return undefined;
  }
}
