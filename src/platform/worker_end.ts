import { builtin } from "./builtin.ts";
import { callFirst } from "./undoable.ts";

/** What a Worker wants to be told. */
export interface WorkerEndListener {
  /** It is about to message its parent, which may answer by terminating it. */
  mayEnd(): void;
  /** It is ending by itself, or by an error. */
  ends(): void;
}

/** Tells a Worker of its end, for which there is no one event. Returns the way to stop that. */
export function watchWorkerEnd({ mayEnd, ends }: WorkerEndListener): () => void {
  const { process } = globalThis, { parentPort } = builtin("node:worker_threads");
  const undos = [
    callFirst(globalThis, "postMessage", mayEnd),
    callFirst(parentPort, "postMessage", mayEnd),
    callFirst(globalThis, "close", ends),
  ];
  const errors = ["error", "unhandledrejection"];
  for (const type of errors) globalThis.addEventListener?.(type, ends);
  process.on("exit", ends);
  return () => {
    for (const undo of undos) undo();
    for (const type of errors) globalThis.removeEventListener?.(type, ends);
    process.off("exit", ends);
  };
}
