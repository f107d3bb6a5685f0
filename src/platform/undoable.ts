/**
 * Changes to the runtime's own objects that can be taken back.
 *
 * @module
 */

/** Takes a change back. */
export type Undo = () => void;

export function undoAll(undos: readonly Undo[]): Undo {
  return () => undos.forEach((undo) => undo());
}

/**
 * Replaces a function or a class with one made from it, if this runtime has it. The undo leaves it
 * alone if someone has replaced it again, since theirs may be built on ours.
 */
export function replace<T>(owner: object | null, key: PropertyKey, wrap: (original: T) => T): Undo {
  const original = owner && Reflect.get(owner, key);
  if (!owner || typeof original !== "function") return () => {};
  const wrapper = wrap(original);
  Reflect.set(owner, key, wrapper);
  return () => void (Reflect.get(owner, key) === wrapper && Reflect.set(owner, key, original));
}

/** Makes a method run `task` first. */
export function callFirst(owner: object | null, key: string, task: () => void): Undo {
  return replace<() => unknown>(owner, key, (original) =>
    new Proxy(original, {
      apply(target, self, args): unknown {
        task();
        return Reflect.apply(target, self, args);
      },
    }));
}
