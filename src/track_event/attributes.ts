const MAX_VALUE_DEPTH = 32;
const INVALID = Symbol("invalid");
const { hasOwnProperty } = Object.prototype;

/** Attributes within a limit, in the order in which they were first set. */
export class Attributes {
  /** Key, value, key, value. A search through so few is faster than a Map. */
  readonly pairs: unknown[] = [];
  /** The pairs before this index are in the trace as they stand. */
  written = 0;
  dropped = 0;

  constructor(readonly countLimit: number, readonly lengthLimit: number) {}

  /** Sets any value, as it is. */
  put(key: string, value: unknown): void {
    const { pairs } = this;
    let at = 0;
    while (at < pairs.length && pairs[at] !== key) at += 2;
    if (at < pairs.length) {
      if (pairs[at + 1] !== value) this.written = Math.min(this.written, at);
      pairs[at + 1] = value;
    } else if (at < 2 * this.countLimit) {
      pairs.push(key, value);
    } else {
      this.dropped++;
    }
  }

  /** Sets a copy of a value, if OpenTelemetry allows it. Returns `false` if it does not. */
  set(key: string, value: unknown): boolean {
    if (value === undefined) return true;
    const copy = typeof value === "number" || typeof value === "boolean"
      ? value
      : this.#copy(value, 0);
    if (copy === INVALID || typeof key !== "string" || key === "") return false;
    this.put(key, copy);
    return true;
  }

  /** Sets each property of an object, and returns how many were not allowed. */
  setAll(object: unknown): number {
    let invalid = 0;
    if (typeof object !== "object") return invalid;
    for (const key in object) {
      if (!hasOwnProperty.call(object, key)) continue;
      if (!this.set(key, (object as Record<string, unknown>)[key])) invalid++;
    }
    return invalid;
  }

  /** Takes the attributes that a span, an event or a link is made with. */
  startWith(object: unknown): this {
    const invalid = this.setAll(object);
    this.dropped += invalid;
    return this;
  }

  #copy(value: unknown, depth: number): unknown {
    const limit = this.lengthLimit;
    if (typeof value === "string") return value.length > limit ? value.slice(0, limit) : value;
    if (typeof value === "symbol" || typeof value === "function") return INVALID;
    if (typeof value !== "object" || value === null) return value;
    if (value instanceof Uint8Array) return new Uint8Array(value.subarray(0, limit));
    const isArray = Array.isArray(value);
    const isPlain = value.constructor === Object || value.constructor === undefined;
    if (depth === MAX_VALUE_DEPTH || !(isArray || isPlain)) return INVALID;
    const entries: [string | number, unknown][] = [];
    for (const [key, member] of isArray ? value.entries() : Object.entries(value)) {
      const copy = this.#copy(member, depth + 1);
      if (copy === INVALID) return INVALID;
      if (isArray || copy !== undefined) entries.push([key, copy]);
    }
    return isArray ? entries.map(([, member]) => member) : Object.fromEntries(entries);
  }
}
