import { now } from "../clock/clock.ts";
import { findForeignManager, runInSpan } from "../context/context.ts";
import { fromCarrier, toCarrier, type TraceCarrier } from "../context/w3c.ts";
import { syncInstances } from "../data_source/instances.ts";
import { OWN_CATEGORY } from "../format/conventions.ts";
import { type CategoryLabel, drafts, INSTANT, takeDraft } from "./draft.ts";
import { LaneSpan } from "./lane_span.ts";
import { currentParent, emit, sequences } from "./recorder.ts";

const OWN_LABEL: CategoryLabel = { name: OWN_CATEGORY, internedIn: -1, iid: 0 };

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
  // The begin of a slice has no flow to take up, so an instant inside the slice starts one.
  if (!(parent instanceof LaneSpan)) {
    const level = drafts.inUse;
    try {
      const draft = takeDraft(INSTANT, OWN_LABEL, "Handoff");
      draft.time = now();
      draft.flows = [BigInt(`0x${parent.spanId}`)];
      draft.pending = sequences.reduce(
        (slots, it, slot) => it?.depth ? slots | 1 << slot : slots,
        0,
      );
      emit(draft);
    } finally {
      drafts.inUse = level;
    }
  }
  return toCarrier(parent.spanContext());
}

/**
 * Runs `work` so that its slices and spans are children of the one that `carrier` names, with a
 * flow arrow from it. A carrier that is missing or invalid changes nothing.
 */
export function withContext<T>(carrier: TraceCarrier | undefined, work: () => T): T {
  const parent = fromCarrier(carrier?.traceparent, carrier?.tracestate);
  findForeignManager();
  return parent ? runInSpan(parent, true, () => work()) : work();
}
