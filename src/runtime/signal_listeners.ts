import { mayHaveSignalListeners } from "../platform/deno_internals.ts";
import { APP_HANDLES_SIGNALS, type ControlBlock, HAS_FIRST_RELEASE } from "./control_block.ts";
import { onFirstRelease } from "./other_copies.ts";

/** The signals on which the service saves the trace. */
export const FATAL_SIGNALS: readonly Deno.Signal[] = Deno.build.os === "windows"
  ? []
  : ["SIGINT", "SIGTERM"];

let watching = false;

/**
 * Tells the service if this thread listens for those signals, now or later. The service must then
 * leave them alone: it ends the process by raising the signal again, which would run the app's
 * listener twice.
 */
export function watchSignalListeners(control: ControlBlock): void {
  if (watching) return;
  watching = true;
  onFirstRelease(() => Atomics.store(control.words, HAS_FIRST_RELEASE, 1));
  const leaveToApp = (): void => {
    Atomics.store(control.words, APP_HANDLES_SIGNALS, 1);
    control.ringService();
  };
  if (mayHaveSignalListeners()) return leaveToApp();
  const add = Deno.addSignalListener;
  Deno.addSignalListener = function addSignalListener(signal, handler): void {
    add(signal, handler);
    if (FATAL_SIGNALS.includes(signal)) leaveToApp();
  };
}
