import { APP_HANDLES_SIGNALS, type ControlBlock } from "../runtime/control_block.ts";
import { FATAL_SIGNALS } from "../runtime/signal_listeners.ts";

/**
 * Saves the traces when SIGINT or SIGTERM would end the process, and then lets the signal do so.
 * It listens in the service's Worker, which is heard even while the main thread spins.
 */
export class SignalGuard {
  /** Whether a signal has come. Nothing may then let the app end in another way. */
  isDying = false;
  readonly #control: ControlBlock;
  readonly #listeners = new Map<Deno.Signal, () => void>();
  readonly #save: () => Promise<unknown>;

  constructor(control: ControlBlock, save: () => Promise<unknown>) {
    this.#control = control;
    this.#save = save;
  }

  /** Listens, unless there is nothing to save or the app has listeners of its own. */
  update(isWanted: boolean): void {
    const listens = isWanted && !this.isDying && !this.#appListens;
    for (const signal of FATAL_SIGNALS) {
      const listener = this.#listeners.get(signal);
      if (listens && !listener) {
        this.#listeners.set(signal, () => this.#onSignal(signal));
        Deno.addSignalListener(signal, this.#listeners.get(signal)!);
      } else if (!listens && listener) {
        this.#listeners.delete(signal);
        Deno.removeSignalListener(signal, listener);
      }
    }
  }

  get #appListens(): boolean {
    return Atomics.load(this.#control.words, APP_HANDLES_SIGNALS) !== 0;
  }

  async #onSignal(signal: Deno.Signal): Promise<void> {
    this.isDying = !this.#appListens;
    // From here on, a second signal ends the process at once.
    this.update(false);
    if (!this.isDying) return;
    await this.#save();
    Deno.kill(Deno.pid, signal);
  }
}
