import { now } from "../clock/clock.ts";
import { checkOptions, integer, OBJECT, oneOf, TEXTS } from "../platform/check_options.ts";
import { afterInBackground } from "../platform/timers.ts";
import { TRACK_EVENT } from "../runtime/catalog.ts";
import { addStartup } from "../runtime/instance_control.ts";
import { ownControlBlock } from "../runtime/runtime.ts";
import { type CategoryFilter, trackEventConfigOf } from "./category_filter.ts";

/** Options for {@linkcode startStartupTracing}. */
export interface StartupTracingOptions {
  /** Which categories to record. A session that sets no filter goes on with this one. */
  categories?: CategoryFilter;
  /** The names of custom data sources to record too. */
  dataSources?: readonly string[];
  /** How long the events wait for a session. The default is 10000. */
  timeoutMs?: number;
  /** Which backend's session will adopt them. The default is "in-process". */
  backend?: "in-process" | "system";
}

/** Recording that waits for a session. */
export interface StartupTracing {
  /** Throws the events away, unless a session has adopted them. */
  abort(): void;
}

/**
 * Starts recording at once, before there is a service. The next session adopts the events; if none
 * starts in time, they are thrown away. They wait in shared memory, which holds about 275,000
 * slices; later ones are dropped and counted.
 *
 * @example
 * ```ts
 * import { category, startStartupTracing, startTracing } from "../../mod.ts";
 *
 * startStartupTracing();
 * category("app").instant("First line");
 * await using session = await startTracing();
 * ```
 *
 * @throws {Error} If the backend is already recording.
 * @throws {RangeError} If there are more data sources than can run at once.
 */
export function startStartupTracing(options: StartupTracingOptions = {}): StartupTracing {
  const action = "start startup tracing";
  checkOptions(action, options, {
    categories: OBJECT,
    dataSources: TEXTS,
    timeoutMs: integer(1),
    backend: oneOf("in-process", "system"),
  });
  const { dataSources = [], timeoutMs = 10_000, backend = "in-process" } = options;
  const trackEventConfig = trackEventConfigOf(action, options.categories);
  const control = ownControlBlock(action);
  // Until a session adopts them, these events have no buffer, and the arbiter commits nothing while
  // that is so. A session that is running would get no more chunks.
  if (control.instances.entries().some(({ value }) => value.backend === backend)) {
    throw new Error(`Cannot ${action}: the ${backend} backend is already recording`);
  }
  const sources = [...new Set([TRACK_EVENT, ...dataSources])].map((name) => ({
    config: name === TRACK_EVENT ? { name, trackEventConfig } : { name },
    policy: "drop" as const,
  }));
  const started = addStartup(control, backend, now() + timeoutMs * 1e6, sources);
  const abort = (): void => {
    started.abort();
    control.advanceEpoch();
  };
  afterInBackground(timeoutMs, abort);
  control.advanceEpoch();
  return { abort };
}
