/**
 * Deno takes any inspector session for a debugger that may want to attach. So a Worker that is made
 * while one is connected waits half a second before it runs, and as long again before its first
 * message. A profiler must therefore be told of each new Worker, and step aside.
 *
 * @module
 */

import { builtin } from "./builtin.ts";
import { RUNTIME } from "./this_process.ts";
import { soon } from "./timers.ts";
import { replace, type Undo, undoAll } from "./undoable.ts";

export interface WorkerStartListener {
  /** This thread is about to make a Worker. */
  starts(): void;
  /** It has done so, or has failed to. This may be called more than once. */
  hasStarted(): void;
}

type Constructor = new (...args: never[]) => object;

/** Tells of the Workers that a session would delay. Returns the way to stop that. */
export function watchWorkerStarts(listener: WorkerStartListener): Undo {
  if (RUNTIME !== "deno") return () => {};
  const watch = (Class: Constructor): Constructor =>
    between(Class, listener.starts, listener.hasStarted);
  return undoAll([replace(globalThis, "Worker", watch), watchNodeWorkers(listener)]);
}

/**
 * Apps import Node's class by name, and such a binding cannot be changed. So its constructor is seen
 * to begin by its call of `super`, and to end by the message on its channel.
 */
function watchNodeWorkers({ starts, hasStarted }: WorkerStartListener): Undo {
  let Class: Constructor = builtin("node:worker_threads").Worker;
  let Base: Constructor | null = Object.getPrototypeOf(Class);
  // Instrumentation may have put subclasses in its place.
  while (Base !== null && Base.name !== "EventEmitter") {
    Class = Base;
    Base = Object.getPrototypeOf(Class);
  }
  if (Base === null) return () => {};
  // A constructor that throws sends no message.
  const Watched = between(Base, starts, () => soon(hasStarted));
  const channel = builtin("node:diagnostics_channel").channel("worker_threads");
  Reflect.setPrototypeOf(Class, Watched);
  channel.subscribe(hasStarted);
  return () => {
    channel.unsubscribe(hasStarted);
    if (Object.getPrototypeOf(Class) === Watched) Reflect.setPrototypeOf(Class, Base);
  };
}

/** The same class, with a task before its constructor and one after it. */
function between(Class: Constructor, before: () => void, after: () => void): Constructor {
  const Watched: Constructor = new Proxy(Class, {
    construct(target, args, newTarget): object {
      before();
      try {
        return Reflect.construct(target, args, newTarget === Watched ? target : newTarget);
      } finally {
        after();
      }
    },
  });
  return Watched;
}
