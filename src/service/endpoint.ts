import type { SharedMemoryArbiter } from "../shared_memory/arbiter.ts";
import { Dispatcher } from "./dispatcher.ts";

/** Commits wait this long for each other, which saves waking the service for each chunk. */
const BATCH_MS = 20;

/** The service's side of the in-process arbiter. */
export class Endpoint extends Dispatcher {
  #mayPause: boolean;

  /** @param mayPause Whether this thread's event loop turns while writers wait. */
  constructor(arbiter: SharedMemoryArbiter, mayPause = false) {
    super(arbiter);
    this.#mayPause = mayPause;
    arbiter.setBatchCommitsDuration(BATCH_MS);
    arbiter.setDirectPatchingSupportedByService();
    arbiter.enableDirectPatching();
    arbiter.bindToProducerEndpoint(this);
  }

  /** Sockets make progress only between commits, which a busy app would leave no time for. */
  get congested(): boolean {
    return this.#mayPause && this.targets.values().some((target) => target.isCatchingUp);
  }

  /** Takes every packet that any thread has finished. */
  drain(): void {
    const mayPause = this.#mayPause;
    this.#mayPause = false;
    this.arbiter.scrapeSharedMemoryBuffer();
    this.#mayPause = mayPause;
  }
}
