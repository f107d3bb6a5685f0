import { now } from "../clock/clock.ts";
import type { TraceConfigTriggerConfig } from "../generated/config_types.ts";
import { promiseOf } from "../platform/promises.ts";
import { messageOf, quote } from "../platform/text.ts";
import { warn } from "../platform/warn.ts";
import type { ControlBlock } from "../runtime/control_block.ts";
import { triggerPacket } from "./service_packets.ts";
import { Triggers } from "./triggers.ts";

/** What a trigger can do to its session. */
export interface Triggered {
  note(framed: Uint8Array): void;
  /** The task is cancelled if the session finishes first. */
  after(delayMs: number, task: () => void): void;
  startSources(): void;
  /** Takes a snapshot now, and passes it to the app or saves it. */
  deliverSnapshot(trigger: string): unknown;
  end(keepsData: boolean): void;
}

/** Carries out a session's trigger config: the starts, stops and snapshots, and its timeout. */
export class TriggerActions {
  readonly #session: Triggered;
  readonly #control: ControlBlock;
  readonly #triggers: Triggers;
  readonly #timeoutMs: number | undefined;
  /** The triggers whose snapshot is waiting for its delay. */
  readonly #snapshotsDue = new Set<string>();
  #isStopping = false;

  constructor(session: Triggered, control: ControlBlock, config?: TraceConfigTriggerConfig) {
    this.#session = session;
    this.#control = control;
    this.#triggers = new Triggers(config, control.handle.processName);
    this.#timeoutMs = config?.triggerTimeoutMs;
  }

  /** Whether the data sources are only set up at first. */
  get delaysStart(): boolean {
    return this.#triggers.action === "start";
  }

  /**
   * At the timeout, a session ends unless a trigger has started or stopped it. It keeps its data
   * only if one has fired, for a snapshot.
   */
  startTimeout(): void {
    if (!this.#timeoutMs) return;
    this.#session.after(this.#timeoutMs, () => {
      const { hasFired, action } = this.#triggers;
      if (!hasFired || action === "snapshot") this.#session.end(hasFired);
    });
  }

  fire(name: string): void {
    const session = this.#session,
      { samplers, handle } = this.#control,
      { action } = this.#triggers;
    if (this.#isStopping || this.#snapshotsDue.has(name)) return;
    const delayMs = this.#triggers.fire(name);
    if (delayMs === undefined) return;
    session.note(triggerPacket(now(), name, handle.processName, delayMs));
    if (action === "snapshot") {
      this.#snapshotsDue.add(name);
      const deliver = (): void => void (this.#isStopping || this.#deliver(name));
      return session.after(delayMs, () => samplers.afterCollecting(deliver));
    }
    if (action === "start") session.startSources();
    if (action === "stop" || delayMs > 0) session.after(delayMs, () => session.end(true));
  }

  /** No further trigger counts, and the snapshots that are due wait for `finish`. */
  stop(): void {
    this.#isStopping = true;
  }

  /** Delivers those snapshots, once the data sources have stopped. */
  finish(): void {
    for (const trigger of this.#snapshotsDue) this.#deliver(trigger);
  }

  #deliver(trigger: string): void {
    this.#snapshotsDue.delete(trigger);
    promiseOf(() => this.#session.deliverSnapshot(trigger)).catch((error) =>
      warn(`the snapshot for trigger ${quote(trigger)} is lost: ${messageOf(error)}`)
    );
  }
}
