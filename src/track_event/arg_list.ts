/**
 * The arguments of an event, read into a flat list before its packet is opened. All of the app's
 * code (getters, proxies, lazy functions) runs here, so it may throw or trace without leaving a
 * packet half written.
 *
 * @module
 */

import { AnnotationHintLiteral } from "../generated/subito.ts";
import { toHex } from "../platform/bytes.ts";
import { onRejection } from "../platform/promises.ts";
import { messageOf } from "../platform/text.ts";
import { MAX_NAME_CHARS } from "./event_types.ts";

const MAX_ARG_DEPTH = 32;
/** These two hold for all arguments of an event together. */
export const MAX_ARG_VALUES = 100_000;
const MAX_ARG_CHARS = 32 << 20;
/**
 * The list is reused, so it keeps its last values alive. Up to this size that does no harm, and
 * beyond it `clear` lets go of them.
 */
const KEPT_SIZE = 1024;
/** A list is flat if it has only numbers, booleans and strings, which take at most so many bytes. */
const MAX_FLAT_BYTES = 1024;
/** The most that a flat value takes besides its text. */
const VALUE_BYTES = 20;

/** In the list: the start of a dictionary or an array, and the end of either. */
export const OPEN: unique symbol = Symbol("open");
export const CLOSE: unique symbol = Symbol("close");

/** A value that is shown as text, with a hint from which a reader gets it back. */
export class Literal {
  readonly text: string;
  readonly hint: number;

  constructor(text: string, hint: number) {
    this.text = text;
    this.hint = hint;
  }
}

const NULL = new Literal("null", AnnotationHintLiteral.NULL);
const UNDEFINED = new Literal("undefined", AnnotationHintLiteral.UNDEFINED);
const EMPTY_ARRAY = new Literal("[]", AnnotationHintLiteral.EMPTY_ARRAY);
const EMPTY_OBJECT = new Literal("{}", AnnotationHintLiteral.EMPTY_OBJECT);

export type ArgValue = string | number | bigint | boolean | Literal | typeof OPEN | typeof CLOSE;

const { hasOwnProperty } = Object.prototype;

/** Cuts a text to `limit` characters and says so. */
export function truncate(text: string, limit: number): string {
  if (text.length <= limit) return text;
  return `${text.slice(0, limit)}…[truncated ${text.length - limit} characters]`;
}

/** Cuts the name of an event, an argument or a track. */
export function shortName(name: string): string {
  return truncate(name, MAX_NAME_CHARS);
}

export class ArgList {
  /** The key of each value; `undefined` in an array. */
  keys: (string | undefined)[] = [];
  values: ArgValue[] = [];
  length = 0;
  #chars = 0;
  #isNested = false;
  /** Whether the values were made only for the trace. */
  #isLazy = false;
  readonly #ancestors: object[] = [];

  clear(): void {
    if (this.length > KEPT_SIZE || this.#chars > KEPT_SIZE) {
      this.keys = [];
      this.values = [];
    }
    this.length = this.#chars = 0;
    this.#isNested = false;
  }

  /** The most that its values take when encoded, if it is flat and has any; or else 0. */
  get flatBytes(): number {
    const bytes = VALUE_BYTES * this.length + 3 * this.#chars;
    return this.#isNested === true || bytes > MAX_FLAT_BYTES ? 0 : bytes;
  }

  /** Adds the arguments of a trace point: an object, or a function that returns one. */
  addAll(args: unknown): void {
    const start = this.length;
    try {
      this.#isLazy = typeof args === "function";
      const object = typeof args === "function" ? args() : args;
      if (object === undefined || object === null) return;
      if (typeof object !== "object" || isSpecial(object)) this.add("value", object);
      else this.#addProperties(object, object);
    } catch (error) {
      this.length = start;
      this.add("args", thrownMark(error));
    }
    this.#isLazy = false;
  }

  /** Adds one value, which may refer back to `root`. */
  add(key: string | undefined, value: unknown, root?: object): void {
    if (typeof value === "string") this.#push(key, this.#fit(value));
    else if (typeof value === "number" || typeof value === "boolean") this.#push(key, value);
    else this.#addGuarded(key, value, root);
  }

  #addGuarded(key: string | undefined, value: unknown, root: object | undefined): void {
    const start = this.length, depth = this.#ancestors.length;
    this.#isNested = true;
    try {
      this.#addOther(key, value, root);
    } catch (error) {
      this.length = start;
      this.#ancestors.length = depth;
      this.#push(key, thrownMark(error));
    }
  }

  #push(key: string | undefined, value: ArgValue): void {
    this.keys[this.length] = key;
    this.values[this.length++] = value;
  }

  #fit(text: string): string {
    const left = MAX_ARG_CHARS - this.#chars;
    this.#chars += Math.min(text.length, left);
    return text.length <= left ? text : truncate(text, left);
  }

  /** Says so in the list if it has no room for another value. */
  #isFull(key: string | undefined): boolean {
    if (this.length < MAX_ARG_VALUES && this.#chars < MAX_ARG_CHARS) return false;
    this.#push(key && "…", "[truncated]");
    return true;
  }

  #addProperties(object: object, root: object | undefined): void {
    for (const key in object) {
      if (!hasOwnProperty.call(object, key)) continue;
      if (this.#isFull("…")) return;
      let value;
      try {
        // V8 optimizes `object[key]` inside a `for...in` over the same object into a load with no
        // lookup. So this must not move into a helper.
        value = (object as Record<string, unknown>)[key];
        if (typeof value === "object") watchGetter(object, key, value);
      } catch (error) {
        value = thrownMark(error);
      }
      this.#chars += key.length;
      this.add(key, value, root);
    }
  }

  #addOther(key: string | undefined, value: unknown, root: object | undefined): void {
    const simple = this.#simplify(value);
    if (simple !== undefined) return this.#push(key, simple);
    const object = value as object;
    if (object === root || this.#ancestors.includes(object)) return this.#push(key, "[circular]");
    if (this.#ancestors.length === MAX_ARG_DEPTH) return this.#push(key, "[too deep]");
    const start = this.length;
    this.#push(key, OPEN);
    this.#ancestors.push(object);
    const empty = this.#addMembers(object, root);
    this.#ancestors.pop();
    if (this.length > start + 1) this.#push(undefined, CLOSE);
    else this.values[start] = empty;
  }

  /** What to write for a value that has no members to show. */
  #simplify(value: unknown): ArgValue | undefined {
    if (value === null) return NULL;
    if (value === undefined) return UNDEFINED;
    if (typeof value === "bigint") {
      return value >= -(2n ** 63n) && value < 2n ** 64n ? value : this.#fit(String(value));
    }
    if (typeof value === "function") return this.#fit(`[function ${value.name || "anonymous"}]`);
    if (value instanceof Promise && this.#isLazy) onRejection(value);
    if (value instanceof Date) return isNaN(+value) ? "Invalid Date" : value.toISOString();
    if (typeof value === "symbol" || value instanceof RegExp || value instanceof URL) {
      return this.#fit(String(value));
    }
    if (!(value instanceof Uint8Array)) return undefined;
    const kept = value.subarray(0, Math.max(0, MAX_ARG_CHARS - this.#chars) >> 1);
    const hex = this.#fit(toHex(kept)), cut = value.length - kept.length;
    return cut > 0
      ? `${hex}…[truncated ${cut} bytes]`
      : new Literal(hex, AnnotationHintLiteral.HEX_BYTES);
  }

  /** Adds the members of an object, and returns what stands for it if it has none. */
  #addMembers(object: object, root: object | undefined): ArgValue {
    if (object instanceof Map && object.keys().every((key) => Object(key) !== key)) {
      for (const [key, member] of object) {
        if (this.#isFull("…")) break;
        this.add(this.#fit(String(key)), member, root);
      }
      return EMPTY_OBJECT;
    }
    if (isList(object)) {
      for (const member of object) {
        if (this.#isFull(undefined)) break;
        this.add(undefined, member, root);
      }
      return EMPTY_ARRAY;
    }
    if (object instanceof Error) {
      this.#addProperties(hiddenPartsOf(object), root);
    }
    this.#addProperties(object, root);
    const kind = object.constructor?.name ?? "Object";
    return kind === "Object" ? EMPTY_OBJECT : this.#fit(`[${kind}]`);
  }
}

/**
 * Handles the rejection of a promise that a getter has returned, since it may exist only because
 * the getter was read for the trace. A promise in a plain property is the app's, and is left alone.
 */
function watchGetter(object: object, key: string, value: unknown): void {
  if (value instanceof Promise && Object.getOwnPropertyDescriptor(object, key)?.get) {
    onRejection(value);
  }
}

/** A view of the properties of an error that are not enumerable. */
function hiddenPartsOf(error: Error): object {
  const parts = {};
  for (const key of ["name", "message", "stack", "cause", "errors"] as (keyof Error)[]) {
    if (!(key in error) || Object.prototype.propertyIsEnumerable.call(error, key)) continue;
    Object.defineProperty(parts, key, { enumerable: true, get: () => error[key] });
  }
  return parts;
}

function isList(object: object): object is Iterable<unknown> {
  return Array.isArray(object) || object instanceof Set || object instanceof Map ||
    (ArrayBuffer.isView(object) && Symbol.iterator in object);
}

/** Whether an object is more than its properties. */
function isSpecial(object: object): boolean {
  return object.constructor !== Object &&
    (isList(object) || object instanceof Error || object instanceof Date ||
      object instanceof Promise);
}

function thrownMark(error: unknown): string {
  return `[threw ${shortName(messageOf(error))}]`;
}
