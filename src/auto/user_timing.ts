import { now } from "../clock/clock.ts";
import type { TracePoints } from "../category/category.ts";
import { LAST_TRACE_TIME } from "../context/span_time.ts";
import { currentParent } from "../track_event/parents.ts";
import { startSpan } from "../span/run_span.ts";
import { patch, quietly, type Undo, undoAll } from "./patch.ts";

/** Records `performance.mark` as an instant, and `performance.measure` as a span. */
export function instrumentPerformance(category: TracePoints): Undo {
  const argsOf = ({ detail }: { detail?: unknown }): object | undefined =>
    detail === null ? undefined : { detail };
  /** What turns a reading of `performance.now()` into a trace time, unless it is beyond the end. */
  const converter = (): (ms: number) => number | undefined => {
    const origin = now() - performance.now() * 1e6;
    return (ms) => {
      const time = Math.max(0, Math.round(origin + ms * 1e6));
      return time <= LAST_TRACE_TIME ? time : undefined;
    };
  };
  const after = (
    method: "mark" | "measure",
    record: (entry: PerformanceMark, options?: PerformanceMarkOptions) => void,
  ): Undo =>
    patch(
      performance,
      method,
      (original) =>
        function (this: unknown, ...args: [string, PerformanceMarkOptions?]): unknown {
          const entry = Reflect.apply(original, this, args);
          if (category.enabled) quietly(() => record(entry, args[1]));
          return entry;
        } as never,
    );
  return undoAll([
    after("mark", (entry, options) => {
      const timestamp = options?.startTime === undefined ? undefined : converter()(entry.startTime);
      category.instant(entry.name, argsOf(entry), { timestamp });
    }),
    after("measure", (entry) => {
      const timeOf = converter(), start = { args: argsOf(entry), time: timeOf(entry.startTime) };
      startSpan(category, entry.name, currentParent(), undefined, start)
        .close(timeOf(entry.startTime + entry.duration));
    }),
  ]);
}
