import { builtin } from "../platform/builtin.ts";
import {
  afterInBackground,
  elapsedMs,
  settlesWithin,
  soon,
  type Timer,
} from "../platform/timers.ts";
import { warn } from "../platform/warn.ts";
import { recycle, streamIfLarge } from "./bodies.ts";
import { type Outcome, post } from "./post.ts";
import { type Destination, publicPartOf } from "./settings.ts";

const MAX_REQUESTS_AT_ONCE = 4;
const FIRST_BACKOFF_MS = 100;
const LAST_BACKOFF_MS = 5000;
/** A batch that has failed for this long is given up. */
const MAX_RETRY_MS = 300_000;

/** A backend that answers this promptly is worth a pause in the draining, up to the second limit. */
const PROMPT_MS = 30, MAX_PAUSE_MS = 250;

interface Batch {
  readonly body: Uint8Array<ArrayBuffer>;
  readonly count: number;
  readonly queuedAt: number;
}

/** Posts batches from a queue that is bounded in bytes. Each item ends as exported or as dropped. */
export class Sender {
  readonly destination: Destination;
  readonly what: string;
  exported = 0;
  dropped = 0;
  /** The first reason for a loss. */
  error: string | undefined;
  /** The bytes that are waiting or under way. */
  queuedBytes = 0;
  readonly #queue: Batch[] = [];
  readonly #abort = new AbortController();
  readonly #waiters = new Set<{ below: number; resolve(): void }>();
  #underWay = 0;
  #failures = 0;
  #lastProblem: string | undefined;
  #hasWarned = false;
  #pause: Timer | undefined;
  /** Until when the backend has asked for quiet. */
  #quietUntil = 0;
  #deadline = Infinity;
  #addedAt = 0;
  #answeredAt = 0;
  /** Whether large bodies go as streams, which they do until the backend refuses one. */
  #streams = true;

  /** @param what The items, as a message names them. */
  constructor(destination: Destination, what: string) {
    this.destination = destination;
    this.what = what;
  }

  /** Whether batches wait for this thread, and not for the backend. */
  get isCatchingUp(): boolean {
    const now = elapsedMs();
    return this.#queue.length > 0 && this.#failures === 0 && now - this.#addedAt < MAX_PAUSE_MS &&
      now - Math.max(this.#addedAt, this.#answeredAt) < PROMPT_MS;
  }

  add(body: Uint8Array<ArrayBuffer>, count: number): void {
    this.#addedAt = elapsedMs();
    // The rest of this task, such as laying out a file, is no time in which a backend could answer.
    soon(() => this.#addedAt = elapsedMs());
    if (this.destination.gzip) {
      const zipped = new Uint8Array(builtin("node:zlib").gzipSync(body, { level: 1 }));
      recycle(body);
      body = zipped;
    }
    if (this.queuedBytes > 0 && this.queuedBytes + body.length > this.destination.maxQueueBytes) {
      return this.#drop(
        count,
        `the queue is full${this.#lastProblem ? ` (${this.#lastProblem})` : ""}`,
      );
    }
    this.queuedBytes += body.length;
    this.#queue.push({ body, count, queuedAt: elapsedMs() });
    this.#pump();
  }

  /** Resolves when no more than this is waiting or under way. */
  drainedTo(bytes: number): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    if (this.queuedBytes <= bytes) resolve();
    else this.#waiters.add({ below: bytes, resolve });
    return promise;
  }

  /** Sends what it can within the time, and counts the rest as dropped. */
  async close(timeoutMs: number): Promise<void> {
    this.#deadline = elapsedMs() + timeoutMs;
    this.#failures = Math.min(1, this.#failures);
    if (this.#pause !== undefined) this.#wait(0);
    if (await settlesWithin(timeoutMs, this.drainedTo(0))) return;
    this.#abort.abort(new Error(this.#lastProblem ?? `no answer within ${timeoutMs} ms`));
    this.#giveUp();
    await this.drainedTo(0);
  }

  #pump(): void {
    // A backend in trouble gets one request at a time.
    const limit = this.#failures > 0 ? 1 : MAX_REQUESTS_AT_ONCE;
    while (this.#pause === undefined && this.#underWay < limit && this.#queue.length > 0) {
      const batch = this.#queue.shift()!;
      this.#underWay++;
      const body = this.#streams ? streamIfLarge(batch.body) : batch.body;
      post(this.destination, body, batch.count, this.#abort.signal).then((outcome) => {
        this.#underWay--;
        this.#answeredAt = elapsedMs();
        if (body !== batch.body && outcome.mayNeedLength) this.#retryWithLength(batch);
        else this.#settle(batch, outcome);
        this.#pump();
      });
    }
  }

  #retryWithLength(batch: Batch): void {
    this.#streams = false;
    this.#queue.unshift(batch);
  }

  #settle(batch: Batch, { rejected, retry, problem }: Outcome): void {
    this.#lastProblem = problem;
    const isTooLate = this.#abort.signal.aborted ||
      elapsedMs() - batch.queuedAt > MAX_RETRY_MS;
    if (retry && !isTooLate) {
      this.#queue.unshift(batch);
      const backoffMs = Math.min(LAST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** this.#failures++);
      const askedMs = Math.min(MAX_RETRY_MS, retry.afterMs ?? 0);
      this.#quietUntil = Math.max(this.#quietUntil, elapsedMs() + askedMs);
      return this.#wait(askedMs > 0 ? 0 : backoffMs * (0.8 + 0.4 * Math.random()));
    }
    if (!retry) this.#failures = 0;
    this.exported += batch.count - rejected;
    if (rejected > 0) this.#drop(rejected, problem!);
    else if (problem) this.#report(`has a warning from the backend: ${problem}`);
    this.#release(batch);
    // A request that has failed may still be reading its body.
    if (!retry) recycle(batch.body);
  }

  #wait(delayMs: number): void {
    const until = Math.max(this.#quietUntil, elapsedMs() + delayMs);
    if (until >= this.#deadline) return this.#giveUp();
    this.#pause?.cancel();
    this.#pause = afterInBackground(Math.ceil(until - elapsedMs()), () => {
      this.#pause = undefined;
      this.#pump();
    });
  }

  #giveUp(): void {
    this.#pause?.cancel();
    for (const batch of this.#queue.splice(0)) {
      this.#drop(batch.count, this.#lastProblem ?? "the session stopped first");
      this.#release(batch);
    }
  }

  #release({ body }: Batch): void {
    this.queuedBytes -= body.length;
    for (const waiter of this.#waiters) {
      if (this.queuedBytes <= waiter.below && this.#waiters.delete(waiter)) waiter.resolve();
    }
  }

  #drop(count: number, problem: string): void {
    this.dropped += count;
    if (this.error !== undefined) return;
    this.error = this.#redact(problem);
    this.#hasWarned = false;
    this.#report(`lost some: ${problem}`);
  }

  #report(message: string): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    warn(
      `the export of ${this.what} to ${publicPartOf(this.destination.url)} ${
        this.#redact(message)
      }`,
    );
  }

  /** A backend may echo a header, and the platform's errors repeat the URL. */
  #redact(message: string): string {
    const { url, headers } = this.destination;
    const values = [...headers.map(([, value]) => value), ...new URL(url).searchParams.values()];
    const secrets = [
      new URL(url).search,
      ...values,
      ...values.flatMap((value) => value.split(/\s+/)),
    ];
    return secrets.filter((secret) => secret.length > 3)
      .reduce((text, secret) => text.replaceAll(secret, "[hidden]"), message);
  }
}
