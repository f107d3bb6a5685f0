import type { EventRecord } from "../reader/event.ts";
import { putArgument } from "./attributes.ts";
import { CONSOLE_CATEGORY, consoleLineOf } from "./console_line.ts";
import type { Origins } from "./origins.ts";
import { Series } from "./series.ts";
import { LinkData, type LogData, type PointData, type SpanData } from "./span_data.ts";
import type { SpanInfo } from "./span_info_reader.ts";

export interface LogAndGaugeOptions {
  readonly onPoint?: ((point: PointData) => void) | undefined;
  /** Takes each line of the console. Those then become no spans of their own. */
  readonly onLog?: ((log: LogData) => void) | undefined;
  /** For the attributes of those: how many, and how long a value. */
  readonly logLimits?: readonly [count: number, length: number] | undefined;
}

/** Maps lines of the console to log records, and counters to the points of gauges. */
export class LogsAndGauges {
  readonly #options: LogAndGaugeOptions;
  readonly #origins: Origins;
  readonly #series = new Series();

  constructor(options: LogAndGaugeOptions, origins: Origins) {
    this.#options = options;
    this.#origins = origins;
  }

  /** Whether an instant becomes a log record. */
  logs(event: EventRecord): boolean {
    return this.#options.onLog !== undefined && event.category === CONSOLE_CATEGORY &&
      consoleLineOf(event) !== undefined;
  }

  /** A line is logged whether or not its span is sampled, and whichever SDK exports that. */
  addInstant(event: EventRecord, info: SpanInfo): void {
    const { onLog, logLimits: [countLimit, lengthLimit] = [Infinity, Infinity] } = this.#options;
    const line = onLog && event.category === CONSOLE_CATEGORY ? consoleLineOf(event) : undefined;
    if (line === undefined) return;
    const { thread, process } = event.track;
    const log = {
      ...line,
      scope: this.#origins.scopeOf(event.category),
      process,
      time: this.#origins.wallTime(event),
      span: parentOf(event, info),
      attributes: [],
      droppedAttributes: 0,
    };
    putArgument(log, "thread", { id: thread?.tid, name: thread?.name }, countLimit, lengthLimit);
    onLog!(log);
  }

  addCounter(event: EventRecord): void {
    const { name, track, value, category } = event, { onPoint } = this.#options;
    // A value with no bytes of its own rode on another event, as thread time does. It is no gauge
    // of the app's.
    if (onPoint === undefined || name === "" || event.buffer.length === 0) return;
    const { unit, process } = track, attributes = this.#series.attributesOf(track);
    const scope = this.#origins.scopeOf(category), time = this.#origins.wallTime(event);
    onPoint({ name, unit, process, value, scope, time, attributes });
  }
}

/** The ids of the slice or span that an instant is in. */
function parentOf({ enclosing }: EventRecord, info: SpanInfo): LinkData | undefined {
  const outer = enclosing?.attachment as SpanData | undefined, trace = info.hasTrace ? info : outer;
  if (trace === undefined) return undefined;
  const parent = new LinkData();
  parent.copyTrace(trace);
  parent.span0 = info.hasTrace ? info.parent0 : outer!.span0;
  parent.span1 = info.hasTrace ? info.parent1 : outer!.span1;
  parent.traceFlags = trace.flags & 0xff;
  return (parent.span0 | parent.span1) === 0 ? undefined : parent;
}
