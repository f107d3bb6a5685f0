import type {
  TraceConfigTriggerConfig,
  TraceConfigTriggerConfigTrigger,
} from "../generated/config_types.ts";
import { elapsedMs } from "../platform/timers.ts";

const DAY_MS = 24 * 3600 * 1000;

/** Decides which firings of a trigger a session acts on. */
export class Triggers {
  /** What a firing does, if the session has triggers. */
  readonly action: "start" | "stop" | "snapshot" | undefined;
  /** Whether any firing has counted. */
  hasFired = false;
  readonly #triggers: readonly TraceConfigTriggerConfigTrigger[];
  /** For each trigger with a daily limit: when it fired. */
  readonly #history = new Map<string, number[]>();

  constructor(config: TraceConfigTriggerConfig | undefined, producerName: string) {
    this.action = actionOf(config);
    this.#triggers = (config?.triggers ?? []).filter(({ producerNameRegex }) =>
      !producerNameRegex || new RegExp(`^(?:${producerNameRegex})$`).test(producerName)
    );
  }

  /** Returns the delay of the trigger, or `undefined` if this firing does not count. */
  fire(name: string): number | undefined {
    const trigger = this.#triggers.find((trigger) => trigger.name === name);
    if (!trigger || (this.hasFired && this.action !== "snapshot")) return undefined;
    if (Math.random() < (trigger.skipProbability ?? 0)) return undefined;
    if (trigger.maxPer_24H) {
      const recent = (this.#history.get(name) ?? []).filter((at) => elapsedMs() - at < DAY_MS);
      if (recent.length >= trigger.maxPer_24H) return undefined;
      this.#history.set(name, [...recent, elapsedMs()]);
    }
    this.hasFired = true;
    return trigger.stopDelayMs ?? 0;
  }
}

export function actionOf(config: TraceConfigTriggerConfig | undefined): Triggers["action"] {
  switch (config?.triggerMode) {
    case "START_TRACING":
      return "start";
    case "STOP_TRACING":
      return config.useCloneSnapshotIfAvailable ? "snapshot" : "stop";
    case "CLONE_SNAPSHOT":
      return "snapshot";
  }
  return undefined;
}
