/** A pending timer. */
export type Timer = ReturnType<typeof globalThis.setTimeout>;

/** The longest delay that a timer takes. */
const MAX_DELAY_MS = 2 ** 31 - 1;

let originals: Pick<typeof globalThis, "setTimeout" | "setInterval"> | undefined;

/**
 * The timer functions as they were at the first call, so that auto-instrumentation does not trace
 * Subito's own timers. That call is not made on import, as Deno takes 8 ms to load them.
 */
export function ownTimers(): NonNullable<typeof originals> {
  return originals ??= {
    setTimeout: setTimeout.bind(globalThis),
    setInterval: setInterval.bind(globalThis),
  };
}

/** Like `setTimeout`, but does not keep the process alive. */
export function afterInBackground(delayMs: number, task: () => void): Timer {
  const timer = ownTimers().setTimeout(task, Math.min(delayMs, MAX_DELAY_MS));
  Deno.unrefTimer(timer);
  return timer;
}

/** Like `setInterval`, but does not keep the process alive. */
export function everyInBackground(periodMs: number, task: () => void): Timer {
  const timer = ownTimers().setInterval(task, Math.min(periodMs, MAX_DELAY_MS));
  Deno.unrefTimer(timer);
  return timer;
}

/** Keeps the process alive until `work` has settled. */
export async function keepingAlive<T>(work: Promise<T>): Promise<T> {
  const timer = ownTimers().setInterval(() => {}, MAX_DELAY_MS);
  try {
    return await work;
  } finally {
    clearInterval(timer);
  }
}

/** Resolves with whether `work` settled in time, and keeps the process alive until then. */
export async function settlesWithin(timeoutMs: number, work: Promise<unknown>): Promise<boolean> {
  const { promise: late, resolve } = Promise.withResolvers<boolean>();
  const timer = ownTimers().setTimeout(resolve, Math.min(timeoutMs, MAX_DELAY_MS), false);
  const settled = await Promise.race([work.then(() => true, () => true), late]);
  clearTimeout(timer);
  return settled;
}

/**
 * Calls `react` now and whenever a shared word is notified, until it returns `false`. The wait does
 * not keep the thread alive.
 */
export async function watchWord(
  words: Int32Array,
  index: number,
  react: () => boolean,
): Promise<void> {
  for (let seen = Atomics.load(words, index); react(); seen = Atomics.load(words, index)) {
    const wait = Atomics.waitAsync(words, index, seen);
    // A word that changes all the time must not starve the event loop.
    await (wait.async ? wait.value : new Promise<void>((done) => afterInBackground(0, done)));
  }
}

/** Changes a shared word and wakes those who wait on it. */
export function signalWord(words: Int32Array, index: number): void {
  Atomics.add(words, index, 1);
  Atomics.notify(words, index);
}
