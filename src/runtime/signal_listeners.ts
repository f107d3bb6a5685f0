import { onFirstRelease } from "../platform/other_copies.ts";
import { onAppListener } from "../platform/signals.ts";
import { APP_HANDLES_SIGNALS, type ControlBlock, HAS_FIRST_RELEASE } from "./control_block.ts";

let watching = false, watchingFirstRelease = false;

/**
 * Tells the service if this thread listens for SIGINT or SIGTERM, now or later. The service must then
 * leave them alone: it ends the process by raising the signal again, which would run the app's
 * listener twice.
 */
export function watchSignalListeners(control: ControlBlock): void {
  if (watching) return;
  watching = true;
  onAppListener(() => {
    Atomics.store(control.words, APP_HANDLES_SIGNALS, 1);
    control.ringService();
  });
}

/**
 * Tells the service if a copy of the first release runs, which would end the process at a signal
 * without waiting for it. Finding that out loads a part of Node, which takes milliseconds, so it is
 * left until there is something to save.
 */
export function watchFirstRelease(control: ControlBlock): void {
  if (watchingFirstRelease) return;
  watchingFirstRelease = true;
  onFirstRelease(() => Atomics.store(control.words, HAS_FIRST_RELEASE, 1));
}
