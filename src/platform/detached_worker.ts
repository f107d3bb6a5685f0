import { builtin, type NodeWorker, type NodeWorkerOptions } from "./builtin.ts";

/**
 * Starts a Worker that this thread does not listen to. It takes messages and can be terminated, but
 * sends no events. It does not keep the process alive, and ends with this thread.
 *
 * Listening is a pending operation, and while there is one, even unreferenced, Deno does not report
 * a top-level `await` that can never resolve. Its sanitizers also take it for a test's leak. Node's
 * constructor reads `stdin` once more between starting the thread and listening to it, so a throw
 * there leaves the listening out. If that ever changes, the result is an unreferenced Worker.
 */
export function startDetachedWorker(url: URL, options: NodeWorkerOptions): NodeWorker {
  const made: NodeWorker[] = [], interruption = new Error("detached");
  class Detached extends builtin("node:worker_threads").Worker {
    /** A constructor that throws returns nothing, but EventEmitter's has set this before. */
    set _eventsCount(value: number) {
      Object.defineProperty(this, "_eventsCount", { value, writable: true });
      made.push(this);
    }
  }
  try {
    made[0] = new Detached(url, {
      ...options,
      get stdin(): boolean {
        if ((made[0]?.threadId ?? 0) > 0) throw interruption;
        return false;
      },
    });
  } catch (error) {
    if (error !== interruption) throw error;
  }
  const worker = made[0]!;
  worker.unref();
  return worker;
}
