/**
 * Tells when a thread has ended. No timeout can: a Worker that was told to terminate may go on
 * writing for ever. So each thread holds a Web Lock, which Deno releases when the thread is gone.
 *
 * @module
 */

interface LockManager {
  request(name: string, options: { signal: AbortSignal }, hold: () => void): Promise<void>;
  query(): Promise<{ held: { name: string }[] }>;
}

const PREFIX = "subito-thread-";

function lockManager(): LockManager | undefined {
  return (navigator as { locks?: LockManager }).locks;
}

/**
 * A lock that a callback holds would keep its thread alive. This one has no callback running: Deno
 * grants it, then looks at the signal, and a throw there leaves it held with nothing pending.
 */
async function holdForLife(name: string): Promise<void> {
  const signal = Object.defineProperty(new AbortController().signal, "aborted", {
    get(): never {
      throw new Error("held");
    },
  });
  await lockManager()?.request(name, { signal }, () => {}).catch(() => {});
}

async function heldNames(): Promise<Set<string>> {
  return new Set((await lockManager()?.query())?.held.map(({ name }) => name));
}

/** Marks the calling thread as alive until it ends, and returns its id. */
export function registerThread(): number {
  const id = crypto.getRandomValues(new Uint32Array(1))[0]! >>> 1 || 1;
  holdForLife(PREFIX + id);
  return id;
}

let probe: Promise<string> | undefined;

/** Those of `threadIds` that have ended. None, in a runtime whose locks cannot be held that way. */
export async function endedThreads(threadIds: ReadonlySet<number>): Promise<Set<number>> {
  const name = PREFIX + crypto.randomUUID();
  const ownLock = await (probe ??= holdForLife(name).then(() => name)), held = await heldNames();
  return new Set(held.has(ownLock) ? [...threadIds].filter((id) => !held.has(PREFIX + id)) : []);
}
