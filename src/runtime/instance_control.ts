/**
 * Turns data source instances on and off for all threads. Each change takes effect at the next
 * `advanceEpoch`, so that several can arrive together.
 *
 * @module
 */

import { now } from "../clock/clock.ts";
import { whenSignalled } from "../platform/shared_words.ts";
import { elapsedMs } from "../platform/timers.ts";
import {
  type Backend,
  type ControlBlock,
  type InstanceRecord,
  MAX_INSTANCES,
  NEXT_INSTANCE,
  NEXT_RESERVATION,
  OPEN_SLICES_OVERFLOWED,
} from "./control_block.ts";
import type { Entry } from "./record_table.ts";

export type InstanceSettings = Omit<InstanceRecord, "id" | "clears">;

/** An instance, in the hands of the one thread that may change it. */
export class OwnedInstance {
  readonly #control: ControlBlock;
  #entry: Entry<InstanceRecord>;

  private constructor(control: ControlBlock, entry: Entry<InstanceRecord>) {
    this.#control = control;
    this.#entry = entry;
  }

  /** @throws {RangeError} If there is no room for it. */
  static add(control: ControlBlock, settings: InstanceSettings): OwnedInstance {
    const id = Atomics.add(control.words, NEXT_INSTANCE, 1);
    const entry = control.instances.add(id, { ...settings, id, clears: 0 });
    if (entry) return new OwnedInstance(control, entry);
    throw new RangeError(
      `Cannot start data source "${settings.config.name}": all sessions together can have ` +
        `${MAX_INSTANCES}, each with ${control.instances.shape.recordBytes} bytes of config`,
    );
  }

  /**
   * Like `add`, but takes over what startup tracing has recorded for the data source. If that used
   * another config, it ends and a new instance takes its place.
   *
   * @param keepsConfig Whether the startup config is as good as the one in `settings`.
   */
  static addOrAdopt(
    control: ControlBlock,
    settings: InstanceSettings,
    keepsConfig: boolean,
  ): OwnedInstance[] {
    const early = startupEntries(control, settings.backend)
      .find(({ value }) =>
        value.config.name === settings.config.name && value.startup!.deadline > now()
      );
    if (!early) return [OwnedInstance.add(control, settings)];
    const essence = ({ config }: InstanceSettings): string =>
      JSON.stringify([config.trackEventConfig ?? {}, config.legacyConfig]);
    const continues = keepsConfig || essence(early.value) === essence(settings);
    const successors = continues ? [] : [OwnedInstance.add(control, settings)];
    const adopted = control.instances.replace(early, {
      ...early.value,
      ...settings,
      config: early.value.config,
      phase: continues ? "running" : "superseded",
    });
    // The startup instance has just timed out and been removed, so there is nothing to adopt.
    if (!adopted) return continues ? [OwnedInstance.add(control, settings)] : successors;
    control.arbiters[settings.backend]
      .bindStartupTargetBuffer(early.value.startup!.reservation, settings.targetBuffer);
    return [new OwnedInstance(control, adopted), ...successors];
  }

  get record(): InstanceRecord {
    return this.#entry.value;
  }

  /** Moves it to a later phase. */
  advanceTo(phase: "running" | "stopping"): void {
    if (this.record.phase !== "superseded") this.#change({ phase });
  }

  clearIncrementalState(): void {
    this.#change({ clears: this.record.clears + 1 });
  }

  /** Resolves when every thread's `stop` callback has finished, with whether that was in time. */
  async stopped(timeoutMs: number): Promise<boolean> {
    const { holders } = this.#control, slot = this.#entry.index;
    const deadline = elapsedMs() + timeoutMs;
    for (let count = Atomics.load(holders, slot); count > 0; count = Atomics.load(holders, slot)) {
      if (elapsedMs() >= deadline) return false;
      await whenSignalled(holders, slot, count, deadline - elapsedMs());
    }
    return true;
  }

  /** The change, since the last call, in the number of events that writers have lost. */
  takeDropped(): number {
    return Atomics.exchange(this.#control.dropped, this.#entry.index, 0);
  }

  /** Ends it. Returns its last change in lost events, and how many of all have no marker. */
  remove(): { dropped: number; unmarked: number } {
    const unmarked = Atomics.load(this.#control.unmarked, this.#entry.index);
    const dropped = this.takeDropped();
    removeEntry(this.#control, this.#entry);
    return { dropped, unmarked };
  }

  #change(changes: Partial<InstanceRecord>): void {
    const changed = this.#control.instances.replace(this.#entry, { ...this.record, ...changes });
    this.#entry = changed ?? this.#entry;
  }
}

function startupEntries(control: ControlBlock, backend: Backend): Entry<InstanceRecord>[] {
  return control.instances.entries()
    .filter(({ value }) => value.backend === backend && value.targetBuffer === 0);
}

/**
 * Starts instances that record before their session has started, and at most until `deadline`.
 *
 * @returns Their reservations, and the way to end those that no session has adopted.
 * @throws {RangeError} If there is no room for them all. None is left then.
 */
export function addStartup(
  control: ControlBlock,
  backend: Backend,
  deadline: number,
  sources: readonly Omit<InstanceSettings, "backend" | "phase" | "targetBuffer" | "startup">[],
): { reservations: number[]; abort(): void } {
  const ids: number[] = [], reservations: number[] = [];
  const abort = (): void => abortStartup(control, backend, ids);
  try {
    for (const source of sources) {
      const reservation = Atomics.add(control.words, NEXT_RESERVATION, 1) + 1;
      const startup = { reservation, since: now(), deadline };
      const settings = { ...source, backend, phase: "running", targetBuffer: 0, startup } as const;
      ids.push(OwnedInstance.add(control, settings).record.id);
      reservations.push(reservation);
    }
  } catch (error) {
    abort();
    throw error;
  }
  return { reservations, abort };
}

/** Ends the startup instances that no session has adopted, or just those with the given ids. */
export function abortStartup(
  control: ControlBlock,
  backend: Backend,
  ids?: readonly number[],
): void {
  for (const entry of startupEntries(control, backend)) {
    if ((ids && !ids.includes(entry.value.id)) || !removeEntry(control, entry)) continue;
    control.arbiters[backend].abortStartupTracingForReservation(entry.value.startup!.reservation);
  }
}

/** Ends the instances of a service that has died. */
export function removeOrphans(control: ControlBlock): void {
  for (const entry of control.instances.entries()) {
    if (entry.value.targetBuffer !== 0) removeEntry(control, entry);
  }
}

function removeEntry(control: ControlBlock, entry: Entry<InstanceRecord>): boolean {
  if (!control.instances.remove(entry)) return false;
  for (const counts of [control.dropped, control.unmarked, control.holders]) {
    Atomics.store(counts, entry.index, 0);
  }
  // A slice that was open when its session ended never leaves the table of open slices, which would
  // fill up over time. So the table is emptied whenever no instance is left.
  if (control.instances.entries().length === 0) {
    control.openSlices.fill(0);
    Atomics.store(control.words, OPEN_SLICES_OVERFLOWED, 0);
  }
  return true;
}
