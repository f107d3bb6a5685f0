/**
 * The app's end of the service's Worker.
 *
 * Deno reports a stalled top-level `await` only if no operation is pending, and listening for
 * messages is one. So this thread does not listen: the Worker rings a bell in shared memory, and
 * this thread then takes the messages from a port. A test's sanitizer would report that port as a
 * leak, so it is open only while something is expected.
 *
 * On Deno, taking the first message in that way loads Node's globals, which pauses the app for
 * about as long as Deno takes to start. So the usual replies go around it: one without a result is
 * a receipt in the bell, and a trace comes through a port of its own.
 *
 * @module
 */

import type { NodePort } from "../platform/builtin.ts";
import { type DetachedWorker, startDetachedWorker } from "../platform/detached_worker.ts";
import { ownModule, uncheckedImport } from "../platform/own_modules.ts";
import { newChannel, takeMessage } from "../platform/ports.ts";
import { messageOf } from "../platform/text.ts";
import { afterInBackground, type Timer, watchWord } from "../platform/timers.ts";
import { isWatched } from "../platform/watch_mode.ts";
import {
  APP_HANDLES_SIGNALS,
  type ControlBlock,
  HAS_FIRST_RELEASE,
} from "../runtime/control_block.ts";
import { SERVICE_WORKER_NAME } from "../platform/other_copies.ts";
import { watchSignalListeners } from "../runtime/signal_listeners.ts";
import { Bell } from "../service/bell.ts";
import type { Notice } from "../service/protocol.ts";
import type { Method } from "../service/reception.ts";
import type { Call, Envelope, Reply, WorkerData } from "../service/worker.ts";

/** A service that does not answer holds up the end of the process for no longer than this. */
const BLOCKING_TIMEOUT_MS = 5000;
/** One that is starting has longer, since it may be fetching its modules. */
const STARTING_TIMEOUT_MS = 30_000;

const WITH_RESULTS: readonly Method[] = ["stop", "snapshot"];

export interface LinkEvents {
  notice(notice: Notice): void;
  died(cause: unknown): void;
}

export class WorkerLink {
  readonly kind = "worker";
  /** Until it has, a death means that no Worker can start here. */
  hasAnswered = false;
  readonly #control: ControlBlock;
  readonly #worker: DetachedWorker;
  readonly #bell = new Bell();
  /**
   * A Worker that dies before it runs any code cannot say so. This timer takes silence for death.
   */
  readonly #silence: Timer;
  readonly #events: LinkEvents;
  readonly #replies = new Map<number, PromiseWithResolvers<unknown>>();
  #port: NodePort | undefined;
  #nextId = 1;
  /** Set once the Worker has died, which it may do before the first call. */
  #death: Error | undefined;

  /** @throws {Error} If no Worker can be made. A later failure is told through `events`. */
  constructor(control: ControlBlock, events: LinkEvents) {
    watchSignalListeners(control);
    this.#control = control;
    this.#events = events;
    this.#worker = startWorker(control, this.#bell, (cause) => this.#die(cause));
    this.#silence = afterInBackground(STARTING_TIMEOUT_MS, () => {
      this.#receive();
      if (!this.hasAnswered) this.#die("its Worker has never answered");
    });
    watchWord(this.#bell.words, Bell.MESSAGES, () => {
      this.#receive();
      return this.#death === undefined;
    });
  }

  call(method: Method, argument: unknown): Promise<unknown> {
    if (this.#death) return Promise.reject(this.#death);
    const id = this.#nextId++, reply = Promise.withResolvers();
    if (WITH_RESULTS.includes(method)) this.#sendAndListen({ id, method, argument }, reply.promise);
    else this.#send({ id, method, argument });
    this.#replies.set(id, reply);
    return reply.promise;
  }

  callBlocking(method: Method): void {
    const { words } = this.#bell, seen = Atomics.load(words, Bell.BLOCKING_REPLY);
    if (this.#bell.causeOfDeath === undefined) {
      const isStarting = this.#control.arbiters["in-process"].expectsEndpoint;
      this.#send({ id: -1, method, argument: undefined, blocks: true });
      const timeoutMs = isStarting ? STARTING_TIMEOUT_MS : BLOCKING_TIMEOUT_MS;
      Atomics.wait(words, Bell.BLOCKING_REPLY, seen, timeoutMs);
    }
    this.#receive();
  }

  rest(): void {
    if (this.#replies.size > 0) return;
    this.#port?.close();
    this.#port = undefined;
  }

  #send(call: Call): void {
    const transfer = call.replyTo ? [call.replyTo] : [];
    if (this.#port) return this.#worker.postMessage(call, transfer);
    const { port1, port2: port } = newChannel();
    this.#port = port1;
    this.#worker.postMessage({ ...call, port } satisfies Call, [...transfer, port]);
  }

  /** The app is waiting for this reply, so until it has come there may be a pending operation. */
  #sendAndListen(call: Call, replied: Promise<unknown>): void {
    const { port1, port2: replyTo } = newChannel();
    (port1 as unknown as MessagePort).onmessage = ({ data: [reply] }) => {
      this.#receive();
      this.#settle(reply);
    };
    const close = (): void => port1.close();
    replied.then(close, close);
    this.#send({ ...call, replyTo });
  }

  #receive(): void {
    // The Worker posts the notices of a call before it leaves the receipt, and they must arrive in
    // that order. Taking the receipts first ensures that their notices are in the port by now, and
    // settling them last lets those go ahead.
    const receipts = this.#bell.takeReceipts();
    // The service may post faster than this thread reads, so reading until the port is empty might
    // never give the app's tasks a turn. Only the messages that are counted by now are taken.
    for (let due = this.#bell.takeCount(); due > 0 && this.#port; due--) {
      const next = takeMessage(this.#port);
      if (!next) break;
      const [message] = next.message as Envelope;
      if ("notice" in message!) this.#events.notice(message.notice);
      else this.#settle(message!);
    }
    for (const id of receipts) this.#settle({ id });
    const cause = this.#bell.causeOfDeath;
    if (cause !== undefined) this.#die(cause);
  }

  #settle(message: Reply): void {
    this.hasAnswered = true;
    this.#silence.cancel();
    const reply = this.#replies.get(message.id);
    this.#replies.delete(message.id);
    if ("error" in message) reply?.reject(message.error);
    else reply?.resolve(message.result);
  }

  #die(cause: unknown): void {
    if (this.#death) return;
    this.#death = new Error(`The tracing service has died: ${messageOf(cause)}`, { cause });
    this.#silence.cancel();
    this.#worker.terminate();
    this.#events.died(cause);
    for (const reply of this.#replies.values()) reply.reject(this.#death);
    this.#replies.clear();
    this.rest();
  }
}

function startWorker(
  control: ControlBlock,
  bell: Bell,
  onEnd: (cause: unknown) => void,
): DetachedWorker {
  // The first message makes the Worker load its entry, and the calls that follow wait for that.
  const receiver = `((serving) => (message) => {
    if (serving) return void serving.then((answer) => answer?.(message));
    serving = ${uncheckedImport(ownModule("service/worker"))}
      .then(({ serve }) => serve(message))
      .catch((error) => (${Bell.TOLL_SOURCE})(message.bell, String(error)));
  })()`;
  const worker = startDetachedWorker(SERVICE_WORKER_NAME, receiver, onEnd);
  const word = (index: number): Int32Array => control.words.subarray(index, index + 1);
  const signalFacts = {
    appListens: word(APP_HANDLES_SIGNALS),
    hasFirstRelease: word(HAS_FIRST_RELEASE),
    isWatched: isWatched(),
  };
  worker.postMessage(
    { handle: control.handle, bell: bell.buffer, signalFacts } satisfies WorkerData,
    [],
  );
  return worker;
}
