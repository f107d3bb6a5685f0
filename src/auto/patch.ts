import { builtin } from "../platform/builtin.ts";
import { replace, type Undo, undoAll } from "../platform/undoable.ts";

export { type Undo, undoAll };

/**
 * Replaces a function with one made from it, which keeps its name and its other properties. One that
 * this runtime lacks stays missing.
 */
export function patch<Owner extends object, Key extends keyof Owner>(
  owner: Owner,
  key: Key,
  wrap: (original: Owner[Key]) => Owner[Key],
): Undo {
  return replace<Owner[Key]>(owner, key, (original) => {
    const wrapper = wrap(original);
    for (const name of Reflect.ownKeys(original as object)) {
      const property = Object.getOwnPropertyDescriptor(original, name)!;
      if (name !== "prototype" && name !== "arguments" && name !== "caller") {
        Reflect.defineProperty(wrapper as object, name, property);
      }
    }
    return wrapper;
  });
}

/** Runs what only records. It reads the app's values, and what those throw must not reach the app. */
export function quietly<T>(record: () => T): T | undefined {
  try {
    return record();
  } catch {
    return undefined;
  }
}

/**
 * As `patch`, for a member that is made on first use, or is there only under a flag. It stays
 * unmade until the app reads it.
 */
export function patchOnFirstUse<Value>(
  owner: object,
  key: string,
  wrap: (original: Value) => Value,
): Undo {
  const original = Object.getOwnPropertyDescriptor(owner, key);
  if (!original?.configurable) return () => {};
  let holder: { value: Value } | undefined;
  const get = (): Value => {
    if (holder === undefined) {
      holder = { value: original.get ? original.get.call(owner) : original.value };
      patch(holder, "value", wrap);
    }
    return holder.value;
  };
  const set = (value: Value): void => {
    holder = { value };
  };
  Object.defineProperty(owner, key, { get, set, configurable: true });
  return () => {
    const isOurs = Object.getOwnPropertyDescriptor(owner, key)?.get === get;
    if (isOurs) Object.defineProperty(owner, key, original);
  };
}

type Method = (this: unknown, ...args: unknown[]) => unknown;

/**
 * Passes the calls of one object's method through `around`. On `emit`, this sees an emitter's
 * events without adding a listener, which the app or Node would notice. An inherited method is
 * looked up at each call, since frameworks change the prototypes of requests.
 */
export function intercept(
  target: object,
  name: string,
  around: (proceed: () => unknown, args: unknown[]) => unknown,
): void {
  const own: Method | undefined = Object.getOwnPropertyDescriptor(target, name)?.value;
  const value: Method = function (...args) {
    return around(
      () => Reflect.apply(own ?? Object.getPrototypeOf(target)[name], this, args),
      args,
    );
  };
  Reflect.defineProperty(target, name, { value, writable: true, configurable: true });
}

/**
 * The app's options with some changed. It is a view and no copy, since options may be inherited, or
 * have getters that need their own object as `this`.
 */
export function overlay<Options extends object>(
  options: Options,
  changes: Record<string, (given: never) => unknown>,
): Options {
  const isChanged = (key: string | symbol): key is string => Object.hasOwn(changes, key);
  const get = (key: string | symbol): unknown =>
    isChanged(key) ? changes[key]!(Reflect.get(options, key) as never) : Reflect.get(options, key);
  return new Proxy({} as Options, {
    get: (_, key) => get(key),
    has: (_, key) => key in options,
    ownKeys: () => [...new Set([...Reflect.ownKeys(options), ...Object.keys(changes)])],
    getOwnPropertyDescriptor(_, key) {
      const property = Reflect.getOwnPropertyDescriptor(options, key);
      if (property === undefined && !isChanged(key)) return undefined;
      return { get: () => get(key), enumerable: property?.enumerable ?? true, configurable: true };
    },
  });
}

/** Listens to one of node:diagnostics_channel's channels. What `listener` throws goes no further. */
export function subscribe<Message>(name: string, listener: (message: Message) => void): Undo {
  const channel = builtin("node:diagnostics_channel").channel(name);
  const quiet = (message: unknown): void => quietly(() => listener(message as Message));
  channel.subscribe(quiet);
  channels.add(channel);
  return () => void channel.unsubscribe(quiet);
}

/**
 * Keeps the channels alive. A channel that nothing refers to can be garbage collected, and its
 * subscribers with it.
 */
const channels = new Set<object>();
