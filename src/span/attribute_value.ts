const MAX_VALUE_DEPTH = 32;

export const INVALID: unique symbol = Symbol("invalid");

/**
 * A copy of a value as OpenTelemetry's SDK would keep it, with its strings and bytes cut to
 * `lengthLimit`, or {@linkcode INVALID} if the SDK would refuse it.
 */
export function copyAttribute(value: unknown, lengthLimit: number, depth = 0): unknown {
  if (typeof value === "string") {
    return value.length > lengthLimit ? value.slice(0, lengthLimit) : value;
  }
  if (typeof value === "symbol" || typeof value === "function") return INVALID;
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof Uint8Array) return new Uint8Array(value.subarray(0, lengthLimit));
  const isArray = Array.isArray(value);
  const isPlain = value.constructor === Object || value.constructor === undefined;
  if (depth === MAX_VALUE_DEPTH || !(isArray || isPlain)) return INVALID;
  const entries: [string | number, unknown][] = [];
  for (const [key, member] of isArray ? value.entries() : Object.entries(value)) {
    const copy = copyAttribute(member, lengthLimit, depth + 1);
    if (copy === INVALID) return INVALID;
    if (isArray || copy !== undefined) entries.push([key, copy]);
  }
  return isArray ? entries.map(([, member]) => member) : Object.fromEntries(entries);
}
