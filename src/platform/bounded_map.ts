/**
 * A map that forgets what has not been used for a while. It keeps at least the last `capacity` keys
 * that were set or got, and at most twice as many.
 */
export class BoundedMap<K, V> {
  #recent = new Map<K, V>();
  #older = new Map<K, V>();

  constructor(readonly capacity: number) {}

  get(key: K): V | undefined {
    const value = this.#recent.get(key);
    if (value !== undefined || this.#older.size === 0) return value;
    const old = this.#older.get(key);
    if (old !== undefined) this.set(key, old);
    return old;
  }

  set(key: K, value: V): V {
    this.#older.delete(key);
    if (this.#recent.size >= this.capacity) [this.#older, this.#recent] = [this.#recent, new Map()];
    this.#recent.set(key, value);
    return value;
  }

  delete(key: K): void {
    this.#recent.delete(key);
    this.#older.delete(key);
  }

  values(): V[] {
    return [...this.#older.values(), ...this.#recent.values()];
  }
}
