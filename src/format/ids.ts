import { scramble } from "../platform/hash.ts";

/** A trace id and a span id as 32-bit words, the most significant first. */
export class SpanIds {
  trace0 = 0;
  trace1 = 0;
  trace2 = 0;
  trace3 = 0;
  span0 = 0;
  span1 = 0;

  get traceId(): string {
    return hexOf(this.trace0, this.trace1) + hexOf(this.trace2, this.trace3);
  }

  get spanId(): string {
    return hexOf(this.span0, this.span1);
  }

  copyTrace(from: SpanIds): void {
    this.trace0 = from.trace0;
    this.trace1 = from.trace1;
    this.trace2 = from.trace2;
    this.trace3 = from.trace3;
  }

  /** Takes both ids from their hex forms, and returns whether they are valid. */
  parse(traceId: string, spanId: string): boolean {
    if (!/^[\da-f]{32}$/i.test(traceId) || !/^[\da-f]{16}$/i.test(spanId)) return false;
    const word = (hex: string, index: number): number =>
      parseInt(hex.slice(8 * index, 8 * index + 8), 16) | 0;
    [this.trace0, this.trace1, this.trace2, this.trace3] = [0, 1, 2, 3].map((i) =>
      word(traceId, i)
    );
    [this.span0, this.span1] = [word(spanId, 0), word(spanId, 1)];
    return (this.trace0 | this.trace1 | this.trace2 | this.trace3) !== 0 &&
      (this.span0 | this.span1) !== 0;
  }

  /**
   * Takes the ids of a synchronous slice, as the root of a trace. They follow from its track and
   * its start, so the slice carries none, and its thread and any reader still agree on them.
   */
  derive(trackKey: number, startNs: number): void {
    const keyLow = trackKey | 0, keyHigh = trackKey / 2 ** 32 | 0;
    const low = scramble((startNs | 0) + keyLow);
    this.span0 = scramble((startNs / 2 ** 32 | 0) + keyHigh ^ low);
    this.span1 = scramble(low ^ this.span0);
    this.trace0 = scramble(this.span0 ^ keyLow);
    this.trace1 = scramble(this.span1 + keyHigh);
    this.trace2 = scramble(this.trace0 ^ this.span1);
    this.trace3 = scramble(this.trace1 ^ this.span0);
  }

  /** The number from 0 to 1 that OpenTelemetry's ratio sampler compares with its ratio. */
  get samplingPoint(): number {
    return ((this.trace0 ^ this.trace1 ^ this.trace2 ^ this.trace3) >>> 0) / 2 ** 32;
  }
}

const BYTE_HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));

/** Sixteen hex digits. */
export function hexOf(high: number, low: number): string {
  return wordHex(high) + wordHex(low);
}

function wordHex(word: number): string {
  return BYTE_HEX[word >>> 24] + BYTE_HEX[word >>> 16 & 255] + BYTE_HEX[word >>> 8 & 255] +
    BYTE_HEX[word & 255];
}
