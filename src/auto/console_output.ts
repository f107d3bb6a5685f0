import { builtin } from "../platform/builtin.ts";
import type { Span } from "../span/span.ts";
import { truncate } from "../track_event/arg_list.ts";
import type { TracePoints } from "../category/category.ts";
import { currentParent } from "../track_event/recorder.ts";
import { startSpan } from "../span/run_span.ts";
import { patch, quietly, type Undo, undoAll } from "./patch.ts";

const LEVELS = ["log", "info", "warn", "error", "debug"] as const;
const MAX_MESSAGE_CHARS = 4096;

/** Records console output as instants, and `console.time` to `console.timeEnd` as a span. */
export function instrumentConsole(category: TracePoints): Undo {
  const timers = new Map<string, Span>();
  // Some methods of the console call others, and so may a value that is being formatted.
  let isInside = false;
  const around = (method: keyof Console, record: (args: unknown[]) => void): Undo =>
    patch(console, method as "log", (original) => (...args: unknown[]) => {
      if (isInside) return original(...args);
      isInside = true;
      try {
        original(...args);
        if (category.enabled) quietly(() => record(args));
      } finally {
        isInside = false;
      }
    });
  const message = (args: unknown[]): object => ({
    message: truncate(builtin("node:util").format(...args), MAX_MESSAGE_CHARS),
  });
  return undoAll([
    ...LEVELS.map((level) => {
      const name = `console.${level}`;
      return around(level, (args) => category.instant(name, () => message(args)));
    }),
    around("time", ([label = "default"]) => {
      const name = String(label);
      if (!timers.has(name)) timers.set(name, startSpan(category, name, currentParent()));
    }),
    around("timeEnd", ([label = "default"]) => {
      timers.get(String(label))?.end();
      timers.delete(String(label));
    }),
  ]);
}
