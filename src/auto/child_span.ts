import type { TracePoints } from "../category/category.ts";
import { findForeignManager, isUntraced } from "../context/context.ts";
import { injectInto, propagatedFields, variableFor } from "../from_otel/propagation.ts";
import { readEnv } from "../platform/permissions.ts";
import { startSpan } from "../span/run_span.ts";
import type { Span } from "../span/span.ts";
import { currentParent } from "../track_event/parents.ts";
import { noteFailure, noteSystemError } from "./failure.ts";
import { redactArguments } from "./redaction.ts";

export type Variables = Record<string, string | undefined>;

/** How a child has ended, as far as its API tells. */
export interface Exit {
  readonly code?: number | null | undefined;
  readonly signal?: string | null | undefined;
  readonly pid?: number | undefined;
}

const CLIENT = 2;
const MAX_ARGUMENTS = 128, MAX_ARGUMENT_CHARS = 1024;

/** The span of a child process, by OpenTelemetry's conventions for command-line programs. */
export class ChildSpan {
  readonly #span: Span;

  /** `undefined` if nothing records it. */
  static start(category: TracePoints, file: string, args: unknown): ChildSpan | undefined {
    findForeignManager();
    return category.enabled && !isUntraced() ? new ChildSpan(category, file, args) : undefined;
  }

  private constructor(category: TracePoints, file: string, args: unknown) {
    const words = [file, ...Array.isArray(args) ? args.slice(0, MAX_ARGUMENTS) : []]
      .map((word) => String(word).slice(0, MAX_ARGUMENT_CHARS));
    const name = file.split(/[\\/]/).at(-1)!;
    const attributes = {
      "process.executable.name": name,
      "process.executable.path": /^(?:[a-z]:)?[\\/]/i.test(file) ? file : undefined,
      "process.command_args": redactArguments(words),
    };
    this.#span = startSpan(category, name, currentParent(), { kind: CLIENT, attributes });
  }

  /**
   * The variables that make this span the child's parent, to be put on top of `given`.
   *
   * This process may have been started with a TRACEPARENT or its like, which the child would
   * inherit although it names our own parent. So each such variable is replaced or blanked. But if
   * the app has set one to another value, it has chosen the child's context itself, and nothing is
   * changed.
   */
  variablesOver(given: Variables | undefined): Record<string, string> {
    const names = propagatedFields().map(variableFor), variables: Record<string, string> = {};
    const isChosen = (name: string): boolean => !!given?.[name] && given[name] !== readEnv(name);
    if (names.some(isChosen)) return variables;
    for (const name of names) if (readEnv(name) !== undefined) variables[name] = "";
    injectInto({
      get: () => undefined,
      set(name, value): void {
        // A null character would keep the child from starting.
        if (!`${value}`.includes("\0")) variables[variableFor(name)] = `${value}`;
      },
      delete() {},
    }, this.#span);
    return variables;
  }

  started(pid: number | undefined): void {
    if (pid) this.#span.set("process.pid", pid);
  }

  exited({ code, signal, pid }: Exit): void {
    this.started(pid);
    if (typeof code === "number") this.#span.set("process.exit.code", code);
    if (signal || code) noteFailure(this.#span, signal ?? String(code));
    this.#span.end();
  }

  failed(error: unknown): void {
    noteSystemError(this.#span, error);
    this.#span.end();
  }
}
