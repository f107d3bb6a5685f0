import type { TraceConfig } from "../generated/config_types.ts";
import { concat } from "../platform/bytes.ts";
import { everyInBackground, type Timer } from "../platform/timers.ts";
import { warn } from "../platform/warn.ts";
import { TraceReader } from "../reader/trace_reader.ts";
import { Consumer } from "../system/consumer.ts";
import { emptyStats, type ServedSession, type TraceResult } from "./protocol.ts";
import type { SessionHost } from "./session.ts";
import { TraceFile } from "./trace_file.ts";
import { actionOf } from "./triggers.ts";

/** A session of the system backend. */
export interface SystemPlan {
  readonly id: number;
  readonly config: TraceConfig;
  readonly configBytes: Uint8Array;
  readonly file?: string | undefined;
  /** Whether the file is filled as the session runs, instead of at its end. */
  readonly streams: boolean;
  readonly socket?: string | undefined;
}

const STREAM_PERIOD_MS = 500;

/** A session that `traced` records, and from which this process reads the trace. */
export class SystemSession implements ServedSession {
  readonly #host: SessionHost;
  readonly #consumer: Consumer;
  readonly #file: TraceFile | undefined;
  readonly #streams: boolean;
  readonly #parts: Uint8Array[] = [];
  readonly #counter = new TraceReader({ onPacket: () => {} });
  #timer: Timer | undefined;
  #reading: Promise<void> = Promise.resolve();
  #reads = 0;
  #isDisabled = false;
  #result: Promise<TraceResult> | undefined;

  private constructor(
    host: SessionHost,
    plan: SystemPlan,
    consumer: Consumer,
    file: TraceFile | undefined,
  ) {
    this.#host = host;
    this.#consumer = consumer;
    this.#file = file;
    file?.flush();
    this.#streams = plan.streams;
    if (plan.streams) {
      this.#timer = everyInBackground(STREAM_PERIOD_MS, () => {
        // While the file is stuck, reads would pile up. The packets wait in `traced` instead.
        if (this.#reads === 0) this.#read().catch(() => {});
      });
    }
    consumer.disabled.catch(() => {}).then(() => {
      this.#isDisabled = true;
      if (!this.#result) host.notify({ kind: "ended", session: plan.id });
    });
  }

  static async start(host: SessionHost, plan: SystemPlan): Promise<SystemSession> {
    const { uniqueSessionName, triggerConfig, deferredStart } = plan.config;
    const startsAtOnce = actionOf(triggerConfig) !== "start" && !deferredStart;
    const consumer = await Consumer.start(
      plan.socket,
      plan.configBytes,
      uniqueSessionName,
      startsAtOnce,
    );
    try {
      const file = plan.file === undefined
        ? undefined
        : new TraceFile(plan.file, { compress: false, maxBytes: Infinity });
      await file?.opened;
      return new SystemSession(host, plan, consumer, file);
    } catch (error) {
      consumer.close();
      throw error;
    }
  }

  get outlivesProcess(): boolean {
    return this.#file !== undefined;
  }

  async flush(): Promise<void> {
    if (this.#isDisabled) return;
    if (!await this.#consumer.flush()) warn("some producer of traced did not answer a flush");
    if (this.#streams) await this.#read();
  }

  async snapshot(): Promise<Uint8Array> {
    if (this.#streams) return await this.flush().then(() => this.#file!.read());
    const parts: Uint8Array[] = [];
    await this.#consumer.readCopy((framed) => parts.push(framed));
    return concat(parts);
  }

  stop(): Promise<TraceResult> {
    return this.#result ??= this.#finish();
  }

  /** Reads one at a time, since two would share the packets out between them. */
  #read(): Promise<void> {
    this.#reads++;
    return this.#reading = this.#reading.then(async () => {
      await this.#consumer.read((framed) => {
        this.#counter.push(framed);
        if (this.#file) this.#file.append(framed);
        else this.#parts.push(framed);
      });
      this.#file?.flush();
      await this.#file?.written();
    }).finally(() => this.#reads--);
  }

  async #finish(): Promise<TraceResult> {
    this.#timer?.cancel();
    try {
      if (!this.#isDisabled) await this.#consumer.flush();
      await this.#consumer.disable();
      await this.#read();
    } finally {
      this.#consumer.close();
      await this.#file?.close();
    }
    if (this.#file?.failure) throw this.#file.failure;
    const bytes = concat(this.#parts), { packets } = this.#counter.stats;
    return {
      bytes,
      stats: { ...emptyStats(this.#host.kind), packets, bytes: this.#file?.size ?? bytes.length },
    };
  }
}
