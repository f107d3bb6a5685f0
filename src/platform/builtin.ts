/** The Node modules that Subito uses. Each costs milliseconds to load, so none is imported. */
interface Builtins {
  "node:async_hooks": typeof import("node:async_hooks");
  "node:events": typeof import("node:events");
  "node:fs/promises": typeof import("node:fs/promises");
  "node:module": typeof import("node:module");
  "node:stream": typeof import("node:stream");
  "node:timers": typeof import("node:timers");
  "node:url": typeof import("node:url");
  "node:util": typeof import("node:util");
  "node:worker_threads": typeof import("node:worker_threads");
  "node:zlib": typeof import("node:zlib");
}

/** Loads one of Deno's built-in Node modules, synchronously. */
export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] {
  return globalThis.process.getBuiltinModule(name) as Builtins[Name];
}
