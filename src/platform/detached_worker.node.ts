import type { NodeWorker, NodeWorkerOptions } from "./builtin.ts";
import { RUNTIME } from "./this_process.ts";
import { startUnreferencedWorker } from "./unreferenced_worker.ts";

/** That of ./detached_worker.ts, on Node and Bun, where an unreferenced Worker is enough. */
export function startDetachedWorker(
  name: string,
  receiver: string,
  onEnd: (cause: unknown) => void,
): NodeWorker {
  const options = RUNTIME === "node" ? { name, ...apartFromApp() } : { name };
  return startUnreferencedWorker(receiver, options, onEnd);
}

/** A Worker would run the app's preloads again, and one of those may be what starts it. */
function apartFromApp(): NodeWorkerOptions {
  const { env, permission, versions } = globalThis.process;
  // A Worker that is given its own flags does not inherit the process's permission flags, and would
  // escape their limits. So under those, nothing is changed.
  if (permission) return {};
  return {
    // ./signal_hearing.node.ts needs this one.
    execArgv: ["--expose-internals"],
    // Under Yarn's Plug'n'Play, a preload is what finds Subito's modules.
    env: versions["pnp"] ? env : { ...env, NODE_OPTIONS: "" },
    // These keep Node from piping its streams to the app's.
    stdout: true,
    stderr: true,
  };
}
