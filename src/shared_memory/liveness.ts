/**
 * Tells when a thread has ended. No timeout can: a Worker that was told to terminate may go on
 * writing for ever. So each thread holds a Web Lock, which Deno releases when the thread is gone.
 *
 * @module
 */

interface LockManager {
  request(name: string, hold: () => Promise<void>): Promise<void>;
  query(): Promise<{ held: { name: string }[] }>;
}

const PREFIX = "subito-thread-";

function lockManager(): LockManager | undefined {
  return (navigator as { locks?: LockManager }).locks;
}

/** Marks the calling thread as alive until it ends, and returns its id; 0 without Web Locks. */
export function registerThread(): number {
  const locks = lockManager();
  if (!locks) return 0;
  const id = crypto.getRandomValues(new Uint32Array(1))[0] >>> 1 || 1;
  locks.request(PREFIX + id, () => new Promise(() => {})).catch(() => {});
  return id;
}

/** Those of `threadIds` that have ended. */
export async function endedThreads(threadIds: ReadonlySet<number>): Promise<Set<number>> {
  const { held } = await lockManager()!.query();
  const names = new Set(held.map(({ name }) => name));
  return new Set([...threadIds].filter((id) => !names.has(PREFIX + id)));
}
