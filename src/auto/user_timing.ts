import { now } from "../clock/clock.ts";
import type { TracePoints } from "../category/category.ts";
import { currentParent } from "../track_event/recorder.ts";
import { startSpan } from "../span/run_span.ts";
import { patch, type Undo, undoAll } from "./patch.ts";

/** Records `performance.mark` as an instant, and `performance.measure` as a span. */
export function instrumentPerformance(category: TracePoints): Undo {
  const argsOf = ({ detail }: { detail?: unknown }): object | undefined =>
    detail === null ? undefined : { detail };
  /** What turns a reading of `performance.now()` into a trace time. */
  const converter = (): (ms: number) => number => {
    const origin = now() - performance.now() * 1e6;
    return (ms) => Math.max(0, Math.round(origin + ms * 1e6));
  };
  return undoAll([
    patch(performance, "mark", (mark) => (...args: Parameters<typeof mark>) => {
      const entry = mark.apply(performance, args);
      if (!category.enabled) return entry;
      const timestamp = args[1]?.startTime === undefined ? undefined : converter()(entry.startTime);
      category.instant(entry.name, argsOf(entry), { timestamp });
      return entry;
    }),
    patch(performance, "measure", (measure) =>
      ((...args: unknown[]) => {
        const entry: PerformanceMeasure = Reflect.apply(measure, performance, args);
        if (!category.enabled) return entry;
        const timeOf = converter(), start = { args: argsOf(entry), time: timeOf(entry.startTime) };
        startSpan(category, entry.name, currentParent(), undefined, start)
          .close(timeOf(entry.startTime + entry.duration));
        return entry;
      }) as typeof measure),
  ]);
}
