/**
 * The app's way to the service: in a Worker where one can start, else on this thread.
 *
 * @module
 */

import { builtin } from "../platform/builtin.ts";
import { inlineModule, ownModule, workerMayLoad } from "../platform/own_modules.ts";
import { messageOf } from "../platform/text.ts";
import { afterInBackground, keepingAlive } from "../platform/timers.ts";
import { warn } from "../platform/warn.ts";
import { BLOCKING_REPLY, type ControlBlock } from "../runtime/control_block.ts";
import { removeOrphans } from "../runtime/instance_control.ts";
import { watchSignalListeners } from "../runtime/signal_listeners.ts";
import type { Notice, TraceStats } from "../service/protocol.ts";
import type { Call, Envelope, Method, Service, WorkerData } from "../service/worker.ts";

/** Hears from the service. */
export interface Listener {
  notice(notice: Notice): void;
  /** The service has died. */
  lost(error: Error): void;
}

interface Transport {
  readonly kind: TraceStats["host"];
  call(method: Method, argument: unknown): Promise<unknown>;
  /** Makes a call without the event loop, and delivers the notices that precede its end. */
  callBlocking(method: Method): void;
}

/** A service that does not answer holds up the end of the process for no longer than this. */
const BLOCKING_TIMEOUT_MS = 5000;

export const SERVICE_WORKER_NAME = "subito-service";

let current: Promise<Host> | undefined;

/** The running service. */
export class Host {
  /** By session id. Other listeners take negative numbers. */
  readonly listeners = new Map<number, Listener>();
  #transport!: Transport;
  #failure: Error | undefined;

  /** Starts the service if it is not running. */
  static get(control: ControlBlock): Promise<Host> {
    return current ??= new Host().#start(control);
  }

  get kind(): TraceStats["host"] {
    return this.#transport.kind;
  }

  /** Calls a method of the service. The process stays alive until it has answered. */
  async call<M extends Method>(
    method: M,
    ...[argument]: Parameters<Service[M]>
  ): Promise<Awaited<ReturnType<Service[M]>>> {
    if (this.#failure) throw this.#failure;
    return await keepingAlive(this.#transport.call(method, argument)) as Awaited<
      ReturnType<Service[M]>
    >;
  }

  callBlocking(method: "save" | "exit"): void {
    if (!this.#failure) this.#transport.callBlocking(method);
  }

  async #start(control: ControlBlock): Promise<Host> {
    const deliver = (notice: Notice): void => this.listeners.get(notice.session)?.notice(notice);
    if (workerMayLoad()) {
      try {
        this.#transport = await keepingAlive(
          startWorker(control, deliver, (cause) => this.#lose(control, cause)),
        );
        return this;
      } catch (error) {
        warn(`the service runs on the app's thread, as its Worker failed: ${messageOf(error)}`);
        control.arbiters["in-process"].unbind();
      }
    }
    this.#transport = await startHere(control, deliver);
    return this;
  }

  #lose(control: ControlBlock, cause: unknown): void {
    // A Worker that failed to start may report that again, after this thread has taken over.
    if (this.#failure || this.#transport?.kind !== "worker") return;
    current = undefined;
    this.#failure = new Error(`The tracing service has died: ${messageOf(cause)}`, { cause });
    warn(this.#failure.message);
    for (const arbiter of Object.values(control.arbiters)) arbiter.unbind();
    removeOrphans(control);
    control.advanceEpoch();
    for (const listener of this.listeners.values()) listener.lost(this.#failure);
  }
}

async function startWorker(
  control: ControlBlock,
  deliver: (notice: Notice) => void,
  onDeath: (cause: unknown) => void,
): Promise<Transport> {
  watchSignalListeners(control);
  // Only Node's kind of Worker can be unreferenced. It refuses remote modules, but not one that
  // imports them.
  const { MessageChannel, receiveMessageOnPort, Worker } = builtin("node:worker_threads");
  const { port1: port, port2 } = new MessageChannel();
  const source = `import { serve } from ${JSON.stringify(ownModule("service/worker"))}; serve();`;
  const worker = new Worker(inlineModule(source), {
    name: SERVICE_WORKER_NAME,
    workerData: { handle: control.handle, port: port2 } satisfies WorkerData,
    transferList: [port2],
  });

  const replies = new Map<number, PromiseWithResolvers<unknown>>();
  let nextId = 0;
  const expectReply = (): Promise<unknown> => {
    const reply = Promise.withResolvers();
    replies.set(nextId++, reply);
    return reply.promise;
  };
  const receive = ([message]: Envelope): void => {
    if ("notice" in message) return deliver(message.notice);
    const reply = replies.get(message.id);
    replies.delete(message.id);
    if ("error" in message) reply?.reject(message.error);
    else reply?.resolve(message.result);
  };
  const die = (cause: unknown): void => {
    onDeath(cause);
    const error = new Error(`The tracing service has died: ${messageOf(cause)}`, { cause });
    for (const reply of replies.values()) reply.reject(error);
    port.close();
  };
  port.on("message", receive).unref();
  worker.on("error", die).on("exit", () => die("its Worker has ended")).unref();

  await expectReply();
  return {
    kind: "worker",
    call(method, argument): Promise<unknown> {
      port.postMessage({ id: nextId, method, argument } satisfies Call);
      return expectReply();
    },
    callBlocking(method): void {
      const seen = Atomics.load(control.words, BLOCKING_REPLY);
      port.postMessage({ id: -1, method, argument: undefined, blocks: true } satisfies Call);
      Atomics.wait(control.words, BLOCKING_REPLY, seen, BLOCKING_TIMEOUT_MS);
      for (let next; (next = receiveMessageOnPort(port));) receive(next.message);
    },
  };
}

async function startHere(
  control: ControlBlock,
  deliver: (notice: Notice) => void,
): Promise<Transport> {
  const { Service } = await import("../service/worker.ts");
  // The service may be running inside a trace point, which is no place for the app's code.
  const notices: Notice[] = [];
  const deliverAll = (): void => notices.splice(0).forEach(deliver);
  const service = new Service(control, "same-thread", (notice) => {
    if (notices.push(notice) === 1) afterInBackground(0, deliverAll);
  });
  return {
    kind: "same-thread",
    async call(method, argument): Promise<unknown> {
      try {
        return await service[method](argument as never);
      } finally {
        deliverAll();
      }
    },
    callBlocking(method): void {
      service[method](undefined as never);
      deliverAll();
    },
  };
}
