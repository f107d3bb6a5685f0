/** The key under which every copy of OpenTelemetry's API keeps a context's baggage. */
export const BAGGAGE_KEY: symbol = Symbol.for("OpenTelemetry Baggage Key");

export interface BaggageEntry {
  readonly value: string;
  readonly metadata?: { toString(): string } | undefined;
}

/** OpenTelemetry's `Baggage`, which is immutable. */
export class Baggage {
  readonly #entries: ReadonlyMap<string, BaggageEntry>;

  constructor(entries: Iterable<[string, BaggageEntry]>) {
    this.#entries = new Map(entries);
  }

  getEntry(key: string): BaggageEntry | undefined {
    const entry = this.#entries.get(key);
    return entry && { ...entry };
  }

  getAllEntries(): [string, BaggageEntry][] {
    return [...this.#entries];
  }

  setEntry(key: string, entry: BaggageEntry): Baggage {
    return new Baggage([...this.#entries, [key, entry]]);
  }

  removeEntry(key: string): Baggage {
    return this.removeEntries(key);
  }

  removeEntries(...keys: string[]): Baggage {
    return new Baggage(this.getAllEntries().filter(([key]) => !keys.includes(key)));
  }

  clear(): Baggage {
    return new Baggage([]);
  }
}
