import { INCREMENTAL_CLOCK, LAST_SEQUENCE_CLOCK } from "../format/conventions.ts";
import { SnapshotHint } from "../generated/subito.ts";
import { BuiltinClock, ClockSnapshot, ClockSnapshotClock } from "../generated/trace.ts";
import type { ProtoReader } from "../protozero/proto_reader.ts";

const { BUILTIN_CLOCK_BOOTTIME, BUILTIN_CLOCK_REALTIME } = BuiltinClock;
/** Times from here on get an origin, so that what is left of them is exact in a number. */
const ORIGIN_THRESHOLD = 2n ** 52n;
const MAX_POINTS = 4096;
const MAX_CLOCKS = 256;

/** A reading of some clock, and the time on the timeline at which it was taken. */
export class ClockPoint {
  readonly value: bigint;
  readonly unit: number;
  readonly isIncremental: boolean;
  readonly time: number;
  /** For an incremental clock: the time of its latest packet. */
  latest: number;
  readonly #value: number;
  /** The reading in seconds and nanoseconds. */
  readonly seconds: number;
  readonly nanos: number;

  constructor(value: bigint, unit: number, isIncremental: boolean, time: number) {
    this.value = value;
    this.unit = unit;
    this.isIncremental = isIncremental;
    this.time = time;
    this.latest = time;
    this.#value = Number(value);
    this.seconds = Number(value * BigInt(unit) / 1_000_000_000n);
    this.nanos = Number(value * BigInt(unit) % 1_000_000_000n);
  }

  /** The time of a timestamp on this clock. */
  timeOf(timestamp: number | bigint): number {
    if (this.isIncremental) return this.latest += Number(timestamp) * this.unit;
    const isSafe = typeof timestamp === "number" && this.#value <= Number.MAX_SAFE_INTEGER;
    return this.time +
      (isSafe ? timestamp - this.#value : Number(BigInt(timestamp) - this.value)) * this.unit;
  }
}

interface Reading {
  id: number;
  value: bigint;
  unit: number;
  isIncremental: boolean;
}

export function isSequenceClock(id: number): boolean {
  return id >= INCREMENTAL_CLOCK && id <= LAST_SEQUENCE_CLOCK;
}

/** Puts the clocks of a trace on one timeline: its primary clock, less an origin. */
export class Timeline {
  primary: number = BUILTIN_CLOCK_BOOTTIME;
  #origin: bigint | undefined;
  /** The points of each global clock, in the order in which they came. */
  readonly #points = new Map<number, ClockPoint[]>();

  get origin(): bigint {
    return this.#origin ?? 0n;
  }

  /** Leaves times as they are, however large, so that they compare with this process's clock. */
  keepTimes(): void {
    this.#origin = 0n;
  }

  /** Learns from a ClockSnapshot. Sequence-scoped clocks go into `local`. */
  addSnapshot(snapshot: ProtoReader, local: (ClockPoint | undefined)[]): void {
    const readings: Reading[] = [];
    while (snapshot.next()) {
      if (snapshot.field === ClockSnapshot.clocks) readings.push(readClock(snapshot.message()));
      if (snapshot.field === SnapshotHint.wallClock) {
        const value = snapshot.bigUint();
        readings.push({ id: BUILTIN_CLOCK_REALTIME, value, unit: 1, isIncremental: false });
      }
      if (snapshot.field === ClockSnapshot.primaryTraceClock && this.#origin === undefined) {
        this.primary = snapshot.low || this.primary;
      }
    }
    const anchor = readings.find(({ id }) => id === this.primary) ??
      readings.find(({ id }) => this.#points.has(id));
    if (!anchor) return;
    const time = this.timeOf(
      anchor.id,
      anchor.id === this.primary ? anchor.value * BigInt(anchor.unit) : anchor.value,
    );
    for (const { id, value, unit, isIncremental } of readings) {
      const point = new ClockPoint(value, unit, isIncremental, time);
      if (isSequenceClock(id)) local[id - INCREMENTAL_CLOCK] = point;
      else if (id !== anchor.id || id === this.primary) this.#addPoint(id, point);
    }
  }

  /** The time of a timestamp on a global clock, where 0 is the primary. NaN if that is unknown. */
  timeOf(clock: number, timestamp: number | bigint): number {
    if (clock === 0 || clock === this.primary) {
      this.#origin ??= timestamp < ORIGIN_THRESHOLD ? 0n : BigInt(timestamp);
      return this.#origin === 0n ? Number(timestamp) : Number(BigInt(timestamp) - this.#origin);
    }
    const points = this.#points.get(clock);
    if (!points) return NaN;
    return (points.findLast(({ value }) => value <= timestamp) ?? points[0]!).timeOf(timestamp);
  }

  /** The reading of the wall clock that holds at `time`, if the trace has any. */
  wallPointAt(time: number): ClockPoint | undefined {
    const points = this.#points.get(BUILTIN_CLOCK_REALTIME);
    if (points === undefined) return undefined;
    let index = points.length - 1;
    while (index > 0 && points[index]!.time > time) index--;
    return points[index];
  }

  #addPoint(id: number, point: ClockPoint): void {
    if (!this.#points.has(id) && this.#points.size < MAX_CLOCKS) this.#points.set(id, []);
    const points = this.#points.get(id) ?? [];
    if (points.push(point) > MAX_POINTS) points.splice(0, MAX_POINTS / 2);
  }
}

function readClock(clock: ProtoReader): Reading {
  const reading = { id: 0, value: 0n, unit: 1, isIncremental: false };
  while (clock.next()) {
    if (clock.field === ClockSnapshotClock.clockId) reading.id = clock.low;
    if (clock.field === ClockSnapshotClock.timestamp) reading.value = clock.bigUint();
    if (clock.field === ClockSnapshotClock.unitMultiplierNs) reading.unit = clock.uint() || 1;
    if (clock.field === ClockSnapshotClock.isIncremental) reading.isIncremental = clock.bool();
  }
  return reading;
}
