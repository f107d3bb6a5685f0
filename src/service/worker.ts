/**
 * Runs the service in a Worker, and answers calls from the app's thread.
 *
 * @module
 */

import type { MessagePort } from "node:worker_threads";
import { alignClock } from "../clock/clock.ts";
import { builtin } from "../platform/builtin.ts";
import { signalWord } from "../platform/timers.ts";
import { BLOCKING_REPLY, ControlBlock, type ControlHandle } from "../runtime/control_block.ts";
import type { Notice } from "./protocol.ts";
import { Service } from "./service.ts";

export { Service };

export type Method = Exclude<keyof Service, "isDying">;

export interface Call {
  readonly id: number;
  readonly method: Method;
  readonly argument: unknown;
  /** Whether the caller waits on {@linkcode BLOCKING_REPLY} instead of for a message. */
  readonly blocks?: boolean;
}

/** The reply to call 0 says that the service is ready. */
export type Message =
  | { readonly notice: Notice }
  | { readonly id: number; readonly result?: unknown; readonly error?: unknown };

/** Deno's Node ports walk each property of a message, and so each byte, but not into a Set. */
export type Envelope = Set<Message>;

export interface WorkerData {
  readonly handle: ControlHandle;
  readonly port: MessagePort;
}

export function serve(): void {
  const { handle, port } = builtin("node:worker_threads").workerData as WorkerData;
  const control = ControlBlock.attach(handle);
  alignClock(control.wallOffset, handle.isBootTime);
  const post = (message: Message, transfer: ArrayBuffer[] = []): void =>
    port.postMessage(new Set([message]) satisfies Envelope, transfer);
  const service = new Service(
    control,
    "worker",
    (notice) =>
      post({ notice }, notice.kind === "runs" ? [notice.bytes.buffer as ArrayBuffer] : undefined),
  );

  // If the service crashes, writers must not wait until the app's thread hears of it.
  for (const type of ["error", "unhandledrejection"]) {
    addEventListener(type, () => control.arbiters["in-process"].unbind());
  }

  port.on("message", async ({ id, method, argument, blocks }: Call) => {
    let reply: Message & { result?: unknown };
    try {
      reply = { id, result: await service[method](argument as never) };
    } catch (error) {
      reply = { id, error };
    }
    if (service.isDying) return;
    if (blocks) return signalWord(control.words, BLOCKING_REPLY);
    const trace = (reply.result as { bytes?: unknown } | undefined)?.bytes ?? reply.result;
    post(reply, trace instanceof Uint8Array ? [trace.buffer as ArrayBuffer] : undefined);
  });
  post({ id: 0 });
}
