/** Takes a part of the instrumentation away again. */
export type Undo = () => void;

/** Replaces a function with one made from it, which keeps its name and its other properties. */
export function patch<Owner extends object, Key extends keyof Owner>(
  owner: Owner,
  key: Key,
  wrap: (original: Owner[Key]) => Owner[Key],
): Undo {
  const original = owner[key], wrapper = wrap(original);
  for (const name of Reflect.ownKeys(original as object)) {
    const property = Object.getOwnPropertyDescriptor(original, name)!;
    if (name !== "prototype" && name !== "arguments" && name !== "caller") {
      Reflect.defineProperty(wrapper as object, name, property);
    }
  }
  owner[key] = wrapper;
  return () => {
    if (owner[key] === wrapper) owner[key] = original;
  };
}

export function undoAll(undos: readonly Undo[]): Undo {
  return () => undos.forEach((undo) => undo());
}

/** Runs what only records. It reads the app's values, and what those throw must not reach the app. */
export function quietly<T>(record: () => T): T | undefined {
  try {
    return record();
  } catch {
    return undefined;
  }
}
