/** Spreads each bit of a 32-bit word over all of them. No two words give the same result. */
export function scramble(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x7feb352d);
  word = Math.imul(word ^ (word >>> 15), 0x846ca68b);
  return word ^ (word >>> 16);
}

/**
 * Makes a key of two words. A key is an integer from 2^52 up to 2^53: it fits a number, and its
 * varint is always eight bytes long.
 */
function keyOf(high: number, low: number): number {
  return 2 ** 52 + (high >>> 12) * 2 ** 32 + (low >>> 0);
}

/** Derives a key from another key, or 0, and a non-negative integer. */
export function combineKeys(seed: number, value: number): number {
  const first = scramble(scramble(seed | 0) + (value | 0));
  const second = scramble(scramble((seed / 2 ** 32 | 0) ^ first) + (value / 2 ** 32 | 0));
  return keyOf(second, scramble(first + second));
}

/** Derives a key from a text. */
export function keyOfText(text: string): number {
  let high = 0x811c9dc5, low = text.length;
  for (let i = 0; i < text.length; i++) {
    low = scramble(low + text.charCodeAt(i));
    high = Math.imul(high ^ text.charCodeAt(i), 0x01000193) + low | 0;
  }
  return keyOf(scramble(high), low);
}

/** A key that no other process has. */
export function randomKey(): number {
  const [high, low] = crypto.getRandomValues(new Int32Array(2));
  return keyOf(high!, low!);
}
