/**
 * Loads one of Deno's built-in Node modules, synchronously. Each costs milliseconds to load, so none
 * is imported. Nor are their types: beside a package.json, a `node:` specifier makes `deno check`
 * look for @types/node, which the app may not have.
 */
export const builtin: typeof globalThis.process.getBuiltinModule = (name: string) =>
  globalThis.process.getBuiltinModule(name);

/** The type of node:worker_threads, for use in place of `import type`. */
export type WorkerThreads = ReturnType<typeof builtin<"node:worker_threads">>;
export type NodePort = InstanceType<WorkerThreads["MessagePort"]>;
export type NodeWorker = InstanceType<WorkerThreads["Worker"]>;
export type NodeWorkerOptions = NonNullable<ConstructorParameters<WorkerThreads["Worker"]>[1]>;
