import { signalWord } from "../platform/timers.ts";

const UNREAD = 2, CAUSE_LENGTH = 3, WORDS = 4;
const MAX_CAUSE_BYTES = 1024;

/** The shared memory by which the service's Worker gets the attention of the app's thread. */
export class Bell {
  /** The word that changes when a message was posted, or the service has died. */
  static readonly MESSAGES = 0;
  /** The word that changes when a call for which the app's thread blocks has ended. */
  static readonly BLOCKING_REPLY = 1;
  readonly buffer: SharedArrayBuffer;
  readonly words: Int32Array;
  readonly #cause: Uint8Array;

  constructor(
    buffer: SharedArrayBuffer = new SharedArrayBuffer(4 * WORDS + MAX_CAUSE_BYTES),
  ) {
    this.buffer = buffer;
    this.words = new Int32Array(buffer, 0, WORDS);
    this.#cause = new Uint8Array(buffer, 4 * WORDS);
  }

  /** Tells of one more message. */
  ring(): void {
    Atomics.add(this.words, UNREAD, 1);
    signalWord(this.words, Bell.MESSAGES);
  }

  /** How many messages were posted since the last call. */
  takeCount(): number {
    return Atomics.exchange(this.words, UNREAD, 0);
  }

  /** Tells that the service has died. That needs no port, as none may be open. */
  toll(cause: string): void {
    const bytes = new TextEncoder().encode(cause || "unknown").subarray(0, MAX_CAUSE_BYTES);
    this.#cause.set(bytes);
    Atomics.store(this.words, CAUSE_LENGTH, bytes.length);
    signalWord(this.words, Bell.MESSAGES);
    signalWord(this.words, Bell.BLOCKING_REPLY);
  }

  get causeOfDeath(): string | undefined {
    const length = Atomics.load(this.words, CAUSE_LENGTH);
    return length > 0 ? new TextDecoder().decode(this.#cause.slice(0, length)) : undefined;
  }
}
