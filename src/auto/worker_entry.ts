/**
 * What the wrapper around a Worker's module runs.
 *
 * @module
 */

import { builtin } from "../platform/builtin.ts";
import { everyInBackground } from "../platform/timers.ts";
import { joinTracing } from "../runtime/runtime.ts";
import { instrument, type Part } from "./instrument.ts";
import { type Welcome, WELCOME_KEY } from "./workers.ts";

async function join({ handle, parts }: Welcome, name: string | undefined): Promise<void> {
  joinTracing(handle, { name });
  await instrument(parts as Part[]);
}

export async function runNodeWorker(
  name: string | undefined,
  load: () => Promise<unknown>,
): Promise<void> {
  await join(builtin("node:worker_threads").getEnvironmentData(WELCOME_KEY) as Welcome, name);
  await load();
}

/** The welcome is the first message. The app's own are held until its module can take them. */
export async function runWebWorker(
  name: string | undefined,
  load: () => Promise<unknown>,
): Promise<void> {
  const held: MessageEvent[] = [], welcomed = Promise.withResolvers<void>();
  const hold = (event: Event): void => {
    event.stopImmediatePropagation();
    held.push(event as MessageEvent);
    welcomed.resolve();
  };
  addEventListener("message", hold);
  await welcomed.promise;
  await join(held.shift()!.data, name);

  const release = (): void => {
    clearInterval(watcher);
    removeEventListener("message", hold);
    for (const { data, ports } of held.splice(0)) {
      dispatchEvent(new MessageEvent("message", { data, ports: [...ports] }));
    }
  };
  // A module may wait for a message at its top level.
  const listeners = (): number =>
    builtin("node:events").getEventListeners(globalThis as unknown as EventTarget, "message")
      .length;
  const before = listeners();
  const watcher = everyInBackground(1, () => listeners() > before && release());
  await load();
  release();
}
