import { now, wallOffset } from "../clock/clock.ts";
import { sourcesOf } from "../config/validate.ts";
import { SERVICE_SEQUENCE } from "../format/conventions.ts";
import { CPU_SOURCE } from "../format/profile.ts";
import type { DataSourceConfig } from "../generated/config_types.ts";
import { INTERCEPTOR_TIMEOUT_MS } from "../interceptor/interceptor.ts";
import { concat } from "../platform/bytes.ts";
import { quote } from "../platform/text.ts";
import { afterInBackground, everyInBackground, type Timer } from "../platform/timers.ts";
import { warn } from "../platform/warn.ts";
import { type ControlBlock, NEXT_BUFFER } from "../runtime/control_block.ts";
import { abortStartup, OwnedInstance } from "../runtime/instance_control.ts";
import { blockedThreadPackets } from "./blocked_threads.ts";
import type { Endpoint } from "./endpoint.ts";
import type { FileWriter } from "./file_writer.ts";
import { AppOutlet, hostInterceptor, type Outlet } from "./outlets.ts";
import {
  emptyStats,
  type Notice,
  outlivesProcess,
  type ServedSession,
  type SessionPlan,
  type TraceResult,
  type TraceStats,
  widestSampling,
} from "./protocol.ts";
import { Recording, tickMsOf } from "./recording.ts";
import { clockPacket, lossPackets, statsPacket } from "./service_packets.ts";
import { SourceTarget, type TargetOwner } from "./source_target.ts";
import { TriggerActions, type Triggered } from "./trigger_actions.ts";

/** What a session gets from the service. */
export interface SessionHost {
  readonly control: ControlBlock;
  readonly endpoint: Endpoint;
  readonly kind: TraceStats["host"];
  notify(notice: Notice): void;
}

const SOURCE_STOP_TIMEOUT_MS = 5000;
const IDLE_AFTER_TICKS = 10;
const NOTHING = new Uint8Array();
const POLICIES = {
  BUFFER_EXHAUSTED_UNSPECIFIED: undefined,
  BUFFER_EXHAUSTED_DROP: "drop",
  BUFFER_EXHAUSTED_STALL_THEN_ABORT: "stall",
  BUFFER_EXHAUSTED_STALL_THEN_DROP: "stall-then-drop",
} as const;

/** An in-process session, on the service's thread. */
export class Session implements ServedSession, TargetOwner, Triggered {
  readonly stats: TraceStats;
  wallOffset = 0n;
  readonly #host: SessionHost;
  readonly #plan: SessionPlan;
  readonly #recording: Recording;
  readonly #triggers: TriggerActions;
  readonly #outlets: Outlet[];
  readonly #instances: OwnedInstance[] = [];
  readonly #targets = new Map<number, SourceTarget>();
  readonly #timers = new Set<Timer>();
  #lastSequenceId = SERVICE_SEQUENCE;
  /** The greatest reading of the wall clock in the trace. */
  #latestWall = 0n;
  /** When the last complete read of shared memory began. All that is still to come is later. */
  #drainedAt = now();
  #packetsAtTick = 0;
  #quietTicks = 0;
  #hasWarned = false;
  #addedProfiler: OwnedInstance | undefined;
  #keepsData = true;
  #result: Promise<TraceResult> | undefined;
  readonly #hurry = Promise.withResolvers<void>();
  #interceptorTimeoutMs = INTERCEPTOR_TIMEOUT_MS;

  private constructor(
    host: SessionHost,
    plan: SessionPlan,
    hosted: (Outlet | undefined)[],
    writer?: FileWriter,
  ) {
    this.#host = host;
    this.#plan = plan;
    this.stats = emptyStats(host.kind);
    this.#triggers = new TriggerActions(this, host.control, plan.config.triggerConfig);
    this.#outlets = hosted.map((outlet, index) => outlet ?? this.#appOutlet(index));
    this.#recording = new Recording(plan, () => this.newSequenceId(), writer);
  }

  /** @param writer That of the plan's file, if it is open already. */
  static async start(host: SessionHost, plan: SessionPlan, writer?: FileWriter): Promise<Session> {
    const sources = sourcesOf(plan.config);
    const hosted = await Promise.all(
      plan.interceptors.map(({ recipe, source }) =>
        recipe && hostInterceptor(recipe, source === undefined ? sources : [sources[source]!])
      ),
    );
    const session = new Session(host, plan, hosted, writer);
    await session.#recording.opened;
    try {
      sources.forEach((source, index) => session.#addSource(source, index));
    } catch (error) {
      session.#removeSources();
      await session.#recording.cancel();
      throw error;
    }
    session.#begin();
    return session;
  }

  get outlivesProcess(): boolean {
    return outlivesProcess(this.#plan);
  }

  newSequenceId(): number {
    return ++this.#lastSequenceId;
  }

  clearIncrementalState(): void {
    for (const instance of this.#instances) instance.clearIncrementalState();
    this.#host.control.advanceEpoch();
  }

  async flush(timeoutMs: number = INTERCEPTOR_TIMEOUT_MS): Promise<void> {
    if (this.#result) return;
    this.#drain("all");
    this.#recording.flush();
    await Promise.all(this.#outlets.map((outlet) => outlet.flush(timeoutMs)));
    await this.#recording.written();
  }

  /** Resolves when the file no longer holds what it did before the session. */
  emptied(): Promise<void> {
    return this.#recording.written("regular");
  }

  async checkpoint(timeoutMs?: number): Promise<void> {
    if (this.#result || !this.outlivesProcess) return;
    if (!this.#host.endpoint.congested) this.#drain("due");
    this.#recording.tick();
    if (timeoutMs) await Promise.all(this.#outlets.map((outlet) => outlet.flush(timeoutMs)));
    await this.#recording.written("regular");
  }

  snapshot(): Uint8Array | Promise<Uint8Array> {
    if (this.#result) throw new Error("Cannot take a snapshot: the session has stopped");
    this.#drain("trace");
    return this.#recording.snapshot(this.#closingPacket);
  }

  stop(withinMs?: number): Promise<TraceResult> {
    this.#triggers.stop();
    if (withinMs !== undefined) {
      this.#interceptorTimeoutMs = withinMs;
      // Nobody will read a trace in memory, and laying out its spans would delay the exit.
      this.#keepsData &&= this.#plan.file !== undefined;
      this.#hurry.resolve();
    }
    return this.#result ??= withinMs === undefined
      ? Promise.race([this.#stopSources(), this.#hurry.promise]).then(() => this.#finish())
      : this.#finish();
  }

  onTrigger(name: string): void {
    this.#triggers.fire(name);
  }

  startSources(): void {
    for (const instance of this.#instances) instance.advanceTo("running");
    this.#host.control.advanceEpoch();
  }

  profile(config: DataSourceConfig | undefined): void {
    if (this.#result) return;
    if (config === undefined) return this.#addedProfiler?.advanceTo("stopping");
    if (this.#instances.some((it) => isProfiler(it) && it.record.phase !== "stopping")) return;
    this.#addSource(config, -1);
    this.#addedProfiler = this.#instances.at(-1);
  }

  #appOutlet(interceptor: number): Outlet {
    const session = this.#plan.id;
    const outlet: Outlet = new AppOutlet(
      this.#plan.backlog,
      (delivery) => this.#host.notify({ ...delivery, session, interceptor }),
      () => {
        this.clearIncrementalState();
        return concat([...this.#targets.values()].map((target) => target.markGapFor(outlet)));
      },
    );
    return outlet;
  }

  #addSource(config: DataSourceConfig, index: number): void {
    const { control, endpoint } = this.#host, plan = this.#plan;
    const taps = plan.interceptors.map((plan, at) => ({ plan, outlet: this.#outlets[at]! }))
      .filter(({ plan: { source = index } }) => source === index);
    const targetBuffer = Atomics.add(control.words, NEXT_BUFFER, 1) + 1;
    const store = this.#recording.storeFor(config), target = new SourceTarget(this, store, taps);
    this.#targets.set(targetBuffer, target);
    endpoint.addTarget(targetBuffer, target);
    const settings = {
      config,
      targetBuffer,
      backend: "in-process",
      policy: POLICIES[config.bufferExhaustedPolicy ?? "BUFFER_EXHAUSTED_UNSPECIFIED"] ??
        plan.policy,
      stateBytes: store && "stateBytes" in store ? store.stateBytes : undefined,
      sampling: widestSampling(taps.map(({ plan }) => plan)),
    } as const;
    this.#instances.push(
      ...this.#triggers.delaysStart
        ? [OwnedInstance.add(control, { ...settings, phase: "set-up" })]
        : OwnedInstance.addOrAdopt(
          control,
          { ...settings, phase: "running" },
          plan.keepsStartupConfig,
        ),
    );
  }

  #begin(): void {
    const { config } = this.#plan, { control } = this.#host;
    // The arbiter commits nothing while any startup writer lacks a buffer. A startup instance that
    // this session has not adopted would thus hold back its chunks too, so all those end here.
    abortStartup(control, "in-process");
    control.advanceEpoch();
    this.#recording.begin();
    for (const outlet of this.#outlets) outlet.start();
    // Adopted events are older than the session. The first reading of the wall clock is dated back
    // to before them, since the trace processor gives all earlier events the time of that reading.
    for (const { record: { startup } } of this.#instances) {
      this.#drainedAt = Math.min(this.#drainedAt, startup?.since ?? Infinity);
    }
    this.#followWallClock();
    this.#recording.flush();

    this.after(tickMsOf(config, false), () => this.#tick());
    const clearMs = config.incrementalStateConfig?.clearPeriodMs;
    if (clearMs) this.#timers.add(everyInBackground(clearMs, () => this.clearIncrementalState()));
    if (config.durationMs) this.after(config.durationMs, () => this.end());
    this.#triggers.startTimeout();
  }

  after(delayMs: number, task: () => void): void {
    const timer = afterInBackground(delayMs, () => {
      this.#timers.delete(timer);
      task();
    });
    this.#timers.add(timer);
  }

  #tick(): void {
    if (!this.#host.endpoint.congested) this.#drain("due");
    this.#recording.tick();
    if (this.#recording.isFull) return void this.end();
    this.#quietTicks = this.#packetsAtTick === this.stats.packets ? this.#quietTicks + 1 : 0;
    this.#packetsAtTick = this.stats.packets;
    this.after(
      tickMsOf(this.#plan.config, this.#quietTicks > IDLE_AFTER_TICKS),
      () => this.#tick(),
    );
  }

  /**
   * Reads shared memory, and passes on what is due. Some things wait for what may yet come: spans
   * for the end of their request, and an interceptor's events for earlier ones from other threads.
   * "trace" ends the first wait, so that a snapshot is whole, and "all" ends both, for a flush.
   */
  #drain(extent: "due" | "trace" | "all"): void {
    const startedAt = now(), targets = [...this.#targets.values()];
    this.#followWallClock();
    this.#host.endpoint.drain();
    for (const target of targets) target.advance(startedAt, extent !== "due");
    for (const outlet of this.#outlets) {
      // All that happened before the drain began has now been read. But the begin of a span that is
      // still waiting to be laid out has yet to reach the interceptor, so time is settled only up
      // to that.
      const settled = Math.min(startedAt, ...targets.map((target) => target.unwrittenFor(outlet)));
      outlet.push(NOTHING, settled);
      if (extent === "all") outlet.push(NOTHING, Infinity);
    }
    this.#drainedAt = startedAt;
    for (const instance of this.#instances) this.stats.dropped += instance.takeDropped();
    this.#warnOfLoss();
  }

  #followWallClock(): void {
    const offset = wallOffset();
    if (offset === this.wallOffset) return;
    this.wallOffset = offset;
    for (const target of this.#targets.values()) target.followWallClock();
    this.#host.control.publishWallOffset();
    const wall = BigInt(this.#drainedAt) + offset, isSetBack = wall < this.#latestWall;
    if (!isSetBack) this.#latestWall = wall;
    this.note(clockPacket(this.#drainedAt, wall, isSetBack));
  }

  note(framed: Uint8Array): void {
    this.#recording.note(framed);
    for (const outlet of this.#outlets) outlet.push(framed, 0);
  }

  #warnOfLoss(): void {
    const { dropped, corruptChunks, invalidPackets } = this.stats;
    if (this.#hasWarned || dropped + corruptChunks + invalidPackets <= 0) return;
    this.#hasWarned = true;
    warn(
      (dropped > 0
        ? 'events were dropped, as shared memory was full (see "whenFull") or a limit was passed'
        : "a writer put invalid data into shared memory, which was discarded") +
        "; the session's stats have the count",
    );
  }

  deliverSnapshot(trigger: string): void | Promise<unknown> {
    this.#drain("trace");
    if (!this.#plan.wantsSnapshots) return this.#recording.saveSnapshot(this.#closingPacket);
    const send = (bytes: Uint8Array): void =>
      this.#host.notify({ kind: "snapshot", session: this.#plan.id, trigger, bytes });
    const trace = this.#recording.snapshot(this.#closingPacket);
    return trace instanceof Promise ? trace.then(send) : send(trace);
  }

  /**
   * Stops without being asked, as the config says. The app's thread is told, and calls `stop` for
   * the result, so any error reaches it there.
   */
  end(keepsData = true): void {
    if (this.#result) return;
    this.#keepsData &&= keepsData;
    this.#host.control.samplers.afterCollecting(() => this.stop()).catch(() => {}).then(() =>
      this.#host.notify({ kind: "ended", session: this.#plan.id })
    );
  }

  async #stopSources(): Promise<void> {
    for (const instance of this.#instances) instance.advanceTo("stopping");
    this.#host.control.advanceEpoch();
    const timeoutMs = this.#plan.config.dataSourceStopTimeoutMs || SOURCE_STOP_TIMEOUT_MS;
    await Promise.all(this.#instances.map(async (instance) => {
      if (await instance.stopped(timeoutMs)) return;
      warn(`data source ${quote(instance.record.config.name)} did not stop within ${timeoutMs} ms`);
    }));
  }

  /** Returns how many lost events have no marker. */
  #removeSources(): number {
    let unmarked = 0;
    for (const instance of this.#instances.splice(0)) {
      const last = instance.remove();
      this.stats.dropped += last.dropped;
      unmarked += last.unmarked;
    }
    this.#host.control.advanceEpoch();
    this.#drain("due");
    for (const [buffer, target] of this.#targets) {
      this.#host.endpoint.removeTarget(buffer);
      target.finish();
    }
    for (const outlet of this.#outlets) outlet.push(NOTHING, Infinity);
    return unmarked;
  }

  async #finish(): Promise<TraceResult> {
    for (const timer of this.#timers) timer.cancel();
    this.#triggers.finish();
    if (this.#instances.some(isProfiler)) {
      this.note(blockedThreadPackets(this.#host.control.samplers));
    }
    const unmarked = this.#removeSources(), recording = this.#recording;
    if (unmarked > 0) {
      this.note(lossPackets(this.#host.control.handle.processKey, now(), unmarked));
    }
    recording.flush();
    const { bytes, size } = recording.finish(this.#closingPacket, this.#keepsData);
    const interceptors = await Promise.all(
      this.#outlets.map((outlet) => outlet.stop(this.#interceptorTimeoutMs)),
    );
    await recording.written();
    if (recording.failure) throw recording.failure;
    return { bytes, stats: { ...this.#totals(), bytes: size, interceptors } };
  }

  /**
   * Reading a ring may leave open spans out, which the stats must count. So this is a function,
   * which the recording calls after it has read its rings.
   */
  readonly #closingPacket = (): Uint8Array => statsPacket(this.#totals());

  #totals(): TraceStats {
    const { stats } = this, { dropped, overwritten, evicted } = this.#recording.losses;
    const spans = this.#targets.values().reduce((sum, target) => sum + target.evicted, 0);
    return { ...stats, overwritten, dropped: stats.dropped + dropped, evicted: evicted + spans };
  }
}

function isProfiler({ record }: OwnedInstance): boolean {
  return record.config.name === CPU_SOURCE;
}
