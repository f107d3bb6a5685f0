/**
 * The app's way to the service: in a Worker where one can start, else on this thread.
 *
 * @module
 */

import { beforeRevoking } from "../platform/before_revoking.ts";
import { workerMayLoad } from "../platform/own_modules.ts";
import { messageOf } from "../platform/text.ts";
import { afterInBackground, keepingAlive } from "../platform/timers.ts";
import { warn } from "../platform/warn.ts";
import type { ControlBlock } from "../runtime/control_block.ts";
import { removeOrphans } from "../runtime/instance_control.ts";
import { watchFirstRelease } from "../runtime/signal_listeners.ts";
import {
  type Notice,
  outlivesProcess,
  type SessionPlan,
  type TraceStats,
} from "../service/protocol.ts";
import type { Service } from "../service/service.ts";
import { mayRecordAhead, recordAhead } from "./ahead.ts";
import { WorkerLink } from "./worker_link.ts";

type Method = keyof Service;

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
  /** No notice is expected before the next call. */
  rest?(): void;
}

let current: Host | undefined;

/** The service, from the moment that it is told to start. */
export class Host {
  readonly #control: ControlBlock;
  /** By session id. */
  readonly #listeners = new Map<number, Listener>();
  /** The way to the Worker, unless there is none or it has failed to start. */
  #link: WorkerLink | undefined;
  #transport: Transport | undefined;
  /** Pending until the service can take calls, in its Worker or on this thread. */
  #starting: Promise<void> | undefined;
  /** The session that is recording ahead of the service, and the way to end that. */
  #ahead: { readonly plan: SessionPlan; abort(): void } | undefined;
  /** Stops guarding the permissions with which the service loads. */
  #stopGuarding: (() => void) | undefined;
  #hasBeenCalled = false;
  #failure: Error | undefined;

  private constructor(control: ControlBlock) {
    this.#control = control;
    this.#starting = this.#start().then(() => {
      this.#starting = undefined;
      this.#restIfIdle();
    });
  }

  /** Starts the service if it is not running, and does not wait for it. */
  static launch(control: ControlBlock): Host {
    return current ??= new Host(control);
  }

  /** Resolves when it is known where the service runs. */
  async kind(): Promise<TraceStats["host"]> {
    if (this.#starting) await keepingAlive(this.#starting);
    return this.#transport!.kind;
  }

  /** Calls a method of the service. The process stays alive until it has answered. */
  async call<M extends Method>(
    method: M,
    ...[argument]: Parameters<Service[M]>
  ): Promise<Awaited<ReturnType<Service[M]>>> {
    this.#hasBeenCalled = true;
    if (method === "connect" || method === "startSystem") watchFirstRelease(this.#control);
    if (this.#starting) await this.kind();
    if (this.#failure) throw this.#failure;
    try {
      return await keepingAlive(this.#transport!.call(method, argument)) as Awaited<
        ReturnType<Service[M]>
      >;
    } finally {
      this.#stopGuarding?.();
      this.#restIfIdle();
    }
  }

  /** Resolves when an in-process session records. The first one does before the service is there. */
  async start(plan: SessionPlan): Promise<void> {
    if (outlivesProcess(plan)) watchFirstRelease(this.#control);
    if (plan.file !== undefined && this.#mayStartAhead(plan)) {
      await this.kind();
      if (this.#link) await keepingAlive(this.#link.call("openFile", plan));
    }
    const abort = this.#mayStartAhead(plan) ? recordAhead(this.#control, plan) : undefined;
    if (!abort) return await this.call("start", plan);
    this.#ahead = { plan, abort };
    const accepted = this.#link!.call("startAhead", plan);
    // The Worker shares the app's permissions, and needs them until it has loaded the service. Any
    // call is answered only after that.
    this.#stopGuarding = beforeRevoking(() => {
      if (this.#control.arbiters["in-process"].expectsEndpoint) this.#link?.callBlocking("drain");
    });
    // Once this returns, a signal must not lose the trace, so wait until the Worker listens for
    // one. A trace in memory dies with the process anyway, so its session need not wait.
    if (outlivesProcess(plan)) await keepingAlive(accepted);
    else accepted.catch(() => {});
  }

  /** Passes the notices of a session to `listener`. */
  listen(session: number, listener: Listener): void {
    this.#listeners.set(session, listener);
  }

  forget(session: number): void {
    this.#listeners.delete(session);
    this.#restIfIdle();
  }

  callBlocking(method: "save" | "exit"): void {
    if (!this.#failure) this.#transport?.callBlocking(method);
  }

  #mayStartAhead(plan: SessionPlan): boolean {
    return !!this.#link && !this.#hasBeenCalled && !this.#failure &&
      mayRecordAhead(this.#control, plan);
  }

  #restIfIdle(): void {
    if (this.#listeners.size === 0) this.#transport?.rest?.();
  }

  async #start(): Promise<void> {
    const deliver = (notice: Notice): void => this.#listeners.get(notice.session)?.notice(notice);
    if (workerMayLoad() && await this.#startWorker(deliver)) return;
    const here = await startHere(this.#control, deliver);
    this.#transport = here;
    if (this.#ahead) await here.call("start", this.#ahead.plan);
  }

  /** Resolves to whether the Worker has answered. */
  async #startWorker(notice: (notice: Notice) => void): Promise<boolean> {
    let failure: unknown;
    const died = (cause: unknown): void => {
      failure = cause;
      if (this.#link?.hasAnswered) this.#lose(cause);
    };
    try {
      this.#link = new WorkerLink(this.#control, { notice, died });
      this.#transport = this.#link;
      await this.#link.call("greet", undefined);
      return true;
    } catch (error) {
      const reason = messageOf(failure ?? error);
      warn(`the service runs on the app's thread, as its Worker failed: ${reason}`);
      this.#link = this.#transport = undefined;
      this.#control.arbiters["in-process"].unbind();
      return false;
    }
  }

  #lose(cause: unknown): void {
    const control = this.#control;
    current = undefined;
    this.#failure = new Error(`The tracing service has died: ${messageOf(cause)}`, { cause });
    warn(this.#failure.message);
    for (const arbiter of Object.values(control.arbiters)) arbiter.unbind();
    this.#ahead?.abort();
    removeOrphans(control);
    control.advanceEpoch();
    for (const listener of this.#listeners.values()) listener.lost(this.#failure);
  }
}

async function startHere(
  control: ControlBlock,
  deliver: (notice: Notice) => void,
): Promise<Transport> {
  const { Service } = await import("../service/mod.ts");
  // A writer that finds shared memory full runs this service from inside its trace point. Notices
  // call the app's code, which may trace while that packet is half written, so they wait for a
  // later turn.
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
