/**
 * Loads one of Deno's built-in Node modules, synchronously. Each costs milliseconds to load, so none
 * is imported. Nor are their types: beside a package.json, a `node:` specifier makes `deno check`
 * look for @types/node, which the app may not have.
 */
export const builtin: typeof globalThis.process.getBuiltinModule = (name: string) =>
  globalThis.process.getBuiltinModule(name);

type Threads = ReturnType<typeof builtin<"node:worker_threads">>;

export type NodePort = InstanceType<Threads["MessagePort"]>;
export type NodeWorker = InstanceType<Threads["Worker"]>;
export type NodeWorkerOptions = NonNullable<ConstructorParameters<Threads["Worker"]>[1]>;
