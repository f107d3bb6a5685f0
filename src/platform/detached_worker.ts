import type { NodePort } from "./builtin.ts";
import { withoutListeningToWorkers } from "./deno_internals.ts";
import { inlineModule } from "./own_modules.ts";
import { startUnreferencedWorker } from "./unreferenced_worker.ts";

/** A Worker that takes messages and sends none. */
export interface DetachedWorker {
  postMessage(message: unknown, transfer: NodePort[]): void;
  terminate(): void;
}

/**
 * Starts a Worker that this thread does not listen to. It does not keep the process alive, and ends
 * with this thread.
 *
 * Listening is a pending operation, and while there is one, even unreferenced, Deno does not report
 * a top-level `await` that can never resolve. Its sanitizers also take it for a test's leak.
 *
 * It is a Web Worker, since one of Node's kind takes several times as long to start: Deno first sets
 * up Node's globals on both threads, while this one waits. Yet only that kind can be unreferenced, so
 * it stands in if a Web Worker cannot be had without the listening.
 *
 * @param receiver The source of an expression for the function that takes each message.
 * @param onEnd Told of the Worker's end, where the runtime says so unasked.
 */
export function startDetachedWorker(
  name: string,
  receiver: string,
  onEnd: (cause: unknown) => void,
): DetachedWorker {
  const url = inlineModule(`const receive = ${receiver}; onmessage = ({ data }) => receive(data);`);
  const NativeWorker = nativeOf(globalThis.Worker);
  const webWorker = NativeWorker &&
    withoutListeningToWorkers(() => new NativeWorker(url, { name, type: "module" }));
  return webWorker as DetachedWorker | undefined ??
    startUnreferencedWorker(receiver, { name }, onEnd);
}

/** Instrumentation, that of any copy of Subito included, puts a subclass in the global's place. */
function nativeOf(Class: typeof Worker | undefined): typeof Worker | undefined {
  if (typeof Class !== "function") return undefined;
  const Base = Object.getPrototypeOf(Class);
  return Base.name === "EventTarget" ? Class : nativeOf(Base);
}
