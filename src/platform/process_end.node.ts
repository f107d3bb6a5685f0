/**
 * ./process_end.ts on Node and Bun, which emit `exit` however the app ends, except by a signal.
 *
 * @module
 */

import { callFirst } from "./undoable.ts";
import { isObserver, markAsObserver } from "./other_copies.ts";
import type { ProcessEndListener } from "./process_end.ts";
import { FATAL_SIGNALS } from "./signals.ts";
import { NODE } from "./this_process.ts";
import { soon } from "./timers.ts";

/** Node's types know only some of a process's events. */
interface Emitter {
  on(type: string, listener: (...args: never[]) => unknown): unknown;
  off(type: string, listener: (...args: never[]) => unknown): unknown;
  listeners(type: string): object[];
}

export function watchProcessEnd(
  { runsDry, crashes, mayEnd, ends }: ProcessEndListener,
): () => void {
  if (!NODE) return () => {};
  const emitter = NODE as unknown as Emitter;
  let isOver = false;
  const end = (): void => {
    if (isOver) return;
    isOver = true;
    ends();
  };
  // The app's listeners may still trace, so ours keeps moving behind them.
  const isLast = (): boolean => {
    const all = emitter.listeners("exit");
    return all.slice(all.indexOf(onExit) + 1).every(isObserver);
  };
  const onExit = (): void => isLast() ? end() : mayEnd();
  const moveLast = (): void => {
    if (isOver || isLast()) return;
    emitter.off("exit", onExit);
    emitter.on("exit", onExit);
  };
  const listeners = Object.entries({
    beforeExit: runsDry,
    exit: onExit,
    uncaughtExceptionMonitor(error: unknown): void {
      if (emitter.listeners("uncaughtException").length === 0) crashes(error);
      moveLast();
    },
    // This event comes before the listener is added.
    newListener: (type: string) => type === "exit" && soon(moveLast),
    // Many programs handle a signal by removing their listener and raising it again, which ends the
    // process with no `exit` event.
    removeListener: (type: string) =>
      (FATAL_SIGNALS as readonly string[]).includes(type) &&
      emitter.listeners(type).length === 0 && mayEnd(),
  });
  markAsObserver(onExit);
  for (const [type, listener] of listeners) emitter.on(type, listener);
  // `process.exit` calls `reallyExit` after all listeners. That covers a listener added in the same
  // tick as the exit, which ours has not yet moved behind.
  const undo = callFirst(NODE, "reallyExit", end);
  return () => {
    isOver = true;
    for (const [type, listener] of listeners) emitter.off(type, listener);
    undo();
  };
}

export function atExit(task: () => void): void {
  NODE?.on("exit", task);
}

export function onWorkerCrash(report: (cause: unknown) => void): void {
  const { process } = globalThis;
  const crash = (cause: unknown): void => {
    report(cause);
    process.exit(1);
  };
  process.on("uncaughtException", crash).on("unhandledRejection", crash);
}
