/** An option of a command. One with a `value` takes a value, which help shows under that name. */
export interface Option {
  readonly short?: string;
  readonly value?: string;
  readonly multiple?: boolean;
  readonly help: string;
}

/** What a command was called with. */
export interface Invocation {
  readonly operands: readonly string[];
  text(option: string): string | undefined;
  texts(option: string): string[];
  flag(option: string): boolean;
}

/** A command of `subito`. */
export interface Command {
  readonly summary: string;
  readonly usage: string;
  readonly notes?: string;
  readonly options: Readonly<Record<string, Option>>;
  readonly examples: readonly string[];
  /** Returns the exit code, if that is not 0. */
  run(invocation: Invocation): Promise<number | void>;
}

/** The command line is wrong. The exit code is 2. */
export class UsageError extends Error {}

/** The one file that a command reads. */
export function onlyFile({ operands }: Invocation): string {
  if (operands.length !== 1) throw new UsageError('give one FILE, or "-" for standard input');
  return operands[0]!;
}

/** The value of a numeric option. */
export function numberOf(invocation: Invocation, option: string, fallback: number): number {
  const text = invocation.text(option);
  if (text === undefined) return fallback;
  if (text.trim() && Number(text) >= 0) return Number(text);
  throw new UsageError(`--${option} needs a number from 0 up, not "${text}"`);
}
