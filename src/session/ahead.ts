/**
 * Lets the first session record while the service is still starting.
 *
 * The app's thread turns the data sources on as startup tracing does, and the service adopts them
 * when it has loaded. Until then the events wait in shared memory, and a writer that fills it waits
 * too. Nobody is left to hear of an error by then, so this is for sessions that cannot fail to start.
 *
 * @module
 */

import { sourcesOf } from "../config/validate.ts";
import { isWatched } from "../platform/watch_mode.ts";
import type { ControlBlock } from "../runtime/control_block.ts";
import { addStartup } from "../runtime/instance_control.ts";
import { type SessionPlan, sideBytesOf, widestSampling } from "../service/protocol.ts";

/**
 * The service either adopts the instances or dies, which removes them, so they need no timeout.
 * Their records are JSON, which has no Infinity, so this stands in for it.
 */
const NO_DEADLINE = Number.MAX_VALUE;

export function mayRecordAhead(control: ControlBlock, plan: SessionPlan): boolean {
  // A config may have triggers and durations, which only the service can follow.
  return plan.configBytes === undefined &&
    // Writers that may not wait would lose events for as long as the service takes.
    plan.policy !== "drop" &&
    !plan.interceptors.some(({ recipe }) => recipe?.mayFailToSetUp) &&
    // The arbiter commits nothing while a reservation is open, so whatever is recording would
    // stall.
    !control.instances.entries().some(({ value }) => value.backend === "in-process") &&
    // At Ctrl+C, a watcher leaves no time to load the service before the trace must be saved.
    !isWatched();
}

/** Returns the way to take it back, or nothing if the instances do not fit. */
export function recordAhead(control: ControlBlock, plan: SessionPlan): (() => void) | undefined {
  const arbiter = control.arbiters["in-process"];
  const ring = plan.config.writeIntoFile ? undefined : plan.config.buffers?.[0];
  const sources = sourcesOf(plan.config).map((config) => ({
    config,
    policy: plan.policy,
    stateBytes: ring && sideBytesOf(ring.sizeKb! * 1024),
    sampling: widestSampling(plan.interceptors),
  }));
  let started: ReturnType<typeof addStartup> | undefined;
  try {
    started = addStartup(control, "in-process", NO_DEADLINE, sources);
    // The service starts to take chunks before it adopts the instances, and would throw away those
    // that have no buffer yet. An open reservation holds all commits back until then.
    for (const reservation of started.reservations) arbiter.reserve(reservation);
  } catch {
    // The service meets the same limit, and reports it.
    started?.abort();
    return undefined;
  }
  arbiter.expectsEndpoint = true;
  control.advanceEpoch();
  return started.abort;
}
