import { builtin, type NodeWorker, type NodeWorkerOptions } from "./builtin.ts";
import { inlineModule } from "./own_modules.ts";

/**
 * Starts a Worker of Node's kind, which does not keep the process alive.
 *
 * @param receiver The source of an expression for the function that takes each message.
 */
export function startUnreferencedWorker(
  receiver: string,
  options: NodeWorkerOptions,
  onEnd: (cause: unknown) => void,
): NodeWorker {
  const parentPort = 'process.getBuiltinModule("node:worker_threads").parentPort';
  const { Worker } = builtin("node:worker_threads");
  const worker = new Worker(inlineModule(`${parentPort}.on("message", ${receiver});`), options);
  worker.on("error", onEnd).on("exit", () => onEnd("its Worker has ended")).unref();
  return worker;
}
