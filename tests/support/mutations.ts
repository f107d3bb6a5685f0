/** A seeded source of integers below a bound. */
export function seededRandom(seed) {
  return (bound) =>
    Math.floor((seed = Math.imul(seed, 1664525) + 1013904223 >>> 0) / 2 ** 32 * bound);
}

/** Copies of `original` with bytes changed, removed, repeated or cut off. */
export function* mutations(original, count) {
  const random = seededRandom(count + original.length);
  for (let i = 0; i < count; i++) {
    const bytes = [...original];
    for (let edits = 1 + random(4); edits > 0; edits--) {
      const at = random(bytes.length);
      [
        () => bytes[at] = random(256),
        () => bytes[at] ^= 1 << random(8),
        () => bytes[at] ^= 1 << random(8),
        () => bytes.fill(0xff, at, at + 1 + random(10)),
        () => bytes.splice(at, 1 + random(8)),
        () => bytes.splice(at, 0, ...bytes.slice(at, at + random(40))),
        () => bytes.length = at + 1,
      ][random(7)]();
    }
    yield Uint8Array.from(bytes);
  }
}
