import type { TracePoints } from "../category/category.ts";
import { UNCAUGHT } from "../format/conventions.ts";
import {
  type ConsoleLevel,
  formatInertly,
  formatLine,
  isRuntimeMethod,
} from "../platform/console_text.ts";
import { beforeCrash } from "../runtime/before_save.ts";
import { startSpan } from "../span/run_span.ts";
import type { Span } from "../span/span.ts";
import { truncate } from "../track_event/arg_list.ts";
import { currentParent } from "../track_event/parents.ts";
import { recording } from "../track_event/sessions.ts";
import { patch, quietly, type Undo, undoAll } from "./patch.ts";

const LEVELS: readonly ConsoleLevel[] = ["log", "info", "warn", "error", "debug"];
/**
 * On a timeline a line is only a note, and is cut short. When it is exported it is the log record
 * itself, and needs room for a whole stack trace.
 */
const MAX_MESSAGE_CHARS = 4096, MAX_LOGGED_CHARS = 65_536;
// deno-lint-ignore no-control-regex
const COLOURS = /\x1b\[[\d;]*m/g;

type Print = (...args: unknown[]) => void;

/** Records console output as instants, and `console.time` to `console.timeEnd` as a span. */
export function instrumentConsole(category: TracePoints): Undo {
  const timers = new Map<string, Span>();
  // Set during a call of the console. Some of its methods call others, and so may a value that is
  // being formatted. Those inner calls are not recorded.
  let isInside = false;
  const replace = (method: keyof Console, run: (print: Print, args: unknown[]) => void): Undo =>
    patch(console, method as "log", (original) => (...args: unknown[]) => {
      if (isInside || !category.enabled) return original(...args);
      isInside = true;
      try {
        run(original, args);
      } finally {
        isInside = false;
      }
    });
  const around = (method: keyof Console, record: (args: unknown[]) => void): Undo =>
    replace(method, (print, args) => {
      print(...args);
      quietly(() => record(args));
    });
  const record = (name: string, text: string | undefined): void => {
    const limit = recording.exporting === 0 ? MAX_MESSAGE_CHARS : MAX_LOGGED_CHARS;
    if (text !== undefined) category.instant(name, { message: truncate(text, limit) });
  };
  const recordLines = (level: ConsoleLevel): Undo => {
    const name = `console.${level}`, isOwn = isRuntimeMethod(level);
    return replace(level, (print, args) => record(name, printOnce(level, isOwn, print, args)));
  };
  return undoAll([
    ...LEVELS.map(recordLines),
    ...(["dir", "table"] as const).map((method) =>
      around(method, ([value]) => record(`console.${method}`, formatInertly([value])))
    ),
    around("assert", ([condition, ...args]) => {
      if (condition) return;
      record("console.assert", `Assertion failed${args.length ? `: ${formatInertly(args)}` : ""}`);
    }),
    // The runtime is about to print an uncaught error to standard error, which a backend never
    // sees. So it is recorded as a line of the console.
    beforeCrash((error) => {
      if (recording.exporting !== 0) record(UNCAUGHT, quietly(() => formatInertly([error])));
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

/**
 * Prints a line, and returns its text. Formatting values runs the app's getters and inspectors,
 * which must not run twice. So the line is formatted once, and the runtime's console prints the
 * finished text. If the app has replaced the method, that expects the original values, and our copy
 * of the text is then made without running any inspector.
 */
function printOnce(
  level: ConsoleLevel,
  isOwn: boolean,
  print: Print,
  args: unknown[],
): string | undefined {
  const isText = args.length === 1 && typeof args[0] === "string";
  const line = isOwn && !isText && args.length > 0 ? formatLine(level, args) : undefined;
  if (line !== undefined) {
    print(line);
    return line.replace(COLOURS, "");
  }
  print(...args);
  return isText ? args[0] as string : quietly(() => formatInertly(args));
}
