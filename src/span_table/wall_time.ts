import { SpanFlag } from "../format/span_records.ts";
import { SpanAt } from "../format/span_run.ts";

const WORD = 2 ** 32;
const { GIVEN_START } = SpanFlag;
const { flags: FLAGS_AT, start: START_AT, startUnix: START_UNIX_AT } = SpanAt;

/**
 * Writes times of the trace clock as OTLP's nanoseconds since 1970. Those are beyond what a number
 * holds exactly, so it adds in two words, which avoids a BigInt for every time.
 */
export class WallTime {
  #high = 0;
  #low = 0;

  set offset(unixMinusTrace: bigint) {
    this.#high = Number(unixMinusTrace >> 32n);
    this.#low = Number(BigInt.asUintN(32, unixMinusTrace));
  }

  put(view: DataView, at: number, time: number): void {
    putSum(view, at, this.#high, this.#low, time);
  }

  /**
   * The same for a later moment of the span whose entry is at `spanAt`. It counts from the span's
   * start on the monotonic clock, whatever the wall clock has done since.
   */
  putWithin(view: DataView, at: number, spanAt: number, time: number): void {
    if (view.getInt32(spanAt + FLAGS_AT, true) & GIVEN_START) return this.put(view, at, time);
    const high = view.getUint32(spanAt + START_UNIX_AT + 4, true);
    const low = view.getUint32(spanAt + START_UNIX_AT, true);
    putSum(view, at, high, low, time - view.getFloat64(spanAt + START_AT, true));
  }
}

function putSum(view: DataView, at: number, high: number, low: number, nanos: number): void {
  const nanosHigh = Math.floor(nanos / WORD), sum = low + (nanos - nanosHigh * WORD);
  view.setUint32(at, sum, true);
  view.setUint32(at + 4, high + nanosHigh + (sum >= WORD ? 1 : 0), true);
}
