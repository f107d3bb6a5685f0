/**
 * The OTEL_* variables that both directions of the bridge read. Each is read only if that is
 * already permitted. As the specification asks, a value that makes no sense is reported and ignored.
 *
 * @module
 */

import { readEnv } from "../platform/permissions.ts";
import { quote } from "../platform/text.ts";
import { warnOnce } from "../platform/warn.ts";
import type { Sampling } from "../runtime/control_block.ts";
import type { SpanLimits } from "./limits.ts";

export type { Sampling };

const MAX_INTEGER = 2 ** 31 - 1;

/** From the quietest level to the most talkative. */
const LOG_LEVELS = ["none", "fatal", "error", "warn", "info", "debug", "verbose", "trace", "all"];
const SAMPLERS = ["always_on", "always_off", "traceidratio"]
  .flatMap((name) => [name, `parentbased_${name}`]);

/** For a value that cannot be ignored, as the default would send data to the wrong place. */
export class UnusableVariable extends TypeError {}

/** Reports a problem with a variable, unless OTEL_LOG_LEVEL asks for no warnings. */
export function warnOfVariable(name: string, problem: string): undefined {
  const level = LOG_LEVELS.indexOf(readEnv("OTEL_LOG_LEVEL")?.toLowerCase() ?? "info");
  if (level < 0 || level >= LOG_LEVELS.indexOf("warn")) {
    warnOnce(`${name} ${problem}`, `${name} ${problem}`);
  }
}

export function ignoreVariable(name: string, value: string, expected: string): undefined {
  warnOfVariable(name, `is ignored: it must be ${expected}, but is ${quote(value)}`);
}

function envRatio(name: string): number | undefined {
  const text = readEnv(name), value = Number(text);
  if (text === undefined) return undefined;
  return value >= 0 && value <= 1 ? value : ignoreVariable(name, text, "a number from 0 to 1");
}

/**
 * A whole number from `least` up. It is capped at 2^31 - 1: the specification asks for no more, and
 * a timer takes no more.
 */
export function envInteger(name: string, least = 0): number | undefined {
  const text = readEnv(name), value = Number(text);
  if (text === undefined) return undefined;
  if (value >= least && value === Math.floor(value)) return Math.min(value, MAX_INTEGER);
  return ignoreVariable(name, text, `a whole number from ${least} up`);
}

/** Milliseconds, where 0 stands for no limit. */
export function envTimeout(name: string): number | undefined {
  const value = envInteger(name);
  return value === 0 ? MAX_INTEGER : value;
}

/** One of `choices`, in any letter case. */
export function envChoice<Choice extends string>(
  name: string,
  choices: readonly Choice[],
): Choice | undefined {
  const text = readEnv(name);
  if (text === undefined) return undefined;
  return choices.find((choice) => choice === text.toLowerCase()) ??
    ignoreVariable(name, text, `one of ${choices.join(", ")}`);
}

/** Those of `choices` that a list names, once each. A list that names none counts as not set. */
export function envChoices<Choice extends string>(
  name: string,
  choices: readonly Choice[],
): Choice[] | undefined {
  const chosen = new Set<Choice>();
  for (const member of envList(name) ?? []) {
    const choice = choices.find((choice) => choice === member.toLowerCase());
    if (choice !== undefined) chosen.add(choice);
    else warnOfVariable(name, `has ${quote(member)}, which is none of ${choices.join(", ")}`);
  }
  return chosen.size === 0 ? undefined : [...chosen];
}

export function envList(name: string): string[] | undefined {
  return readEnv(name)?.split(",").map((member) => member.trim()).filter((member) => member);
}

export function envTraceExporters(): string[] | undefined {
  return envChoices("OTEL_TRACES_EXPORTER", ["otlp", "console", "none"]);
}

export function isSdkDisabled(): boolean {
  return envChoice("OTEL_SDK_DISABLED", ["true", "false"]) === "true";
}

/** Reports the general variables that have no reader of their own. */
export function checkGeneralVariables(): void {
  envChoice("OTEL_LOG_LEVEL", LOG_LEVELS);
  for (const name of ["OTEL_CONFIG_FILE", "OTEL_EXPERIMENTAL_CONFIG_FILE", "OTEL_ENTITIES"]) {
    if (readEnv(name)) warnOfVariable(name, "is ignored: it is not supported");
  }
}

export function envSampling(): Sampling {
  const name = envChoice("OTEL_TRACES_SAMPLER", SAMPLERS) ?? "parentbased_always_on";
  const ratio = name.endsWith("traceidratio")
    ? envRatio("OTEL_TRACES_SAMPLER_ARG") ?? 1
    : Number(name.endsWith("always_on"));
  return { ratio, parentBased: name.startsWith("parentbased_") };
}

/** The limits that the environment sets. */
export function envLimits(): SpanLimits {
  const count = envInteger("OTEL_ATTRIBUTE_COUNT_LIMIT");
  return withoutUndefined({
    attributeCountLimit: envInteger("OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT") ?? count,
    attributeValueLengthLimit: envInteger("OTEL_SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT") ??
      envInteger("OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT"),
    eventCountLimit: envInteger("OTEL_SPAN_EVENT_COUNT_LIMIT"),
    linkCountLimit: envInteger("OTEL_SPAN_LINK_COUNT_LIMIT"),
    attributePerEventCountLimit: envInteger("OTEL_EVENT_ATTRIBUTE_COUNT_LIMIT") ?? count,
    attributePerLinkCountLimit: envInteger("OTEL_LINK_ATTRIBUTE_COUNT_LIMIT") ?? count,
  }) as SpanLimits;
}

export function withoutUndefined<T extends object>(object: T): T {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as T;
}

/** Reads `key=value,key=value` with percent-encoding. `undefined` if it is malformed. */
export function parseKeyValues(text: string): [string, string][] | undefined {
  const members = text.split(",").filter((member) => member.trim()).map((member) =>
    /^([^=]+)=([^]*)$/.exec(member)
  );
  try {
    return members.map((
      match,
    ) => [decodeURIComponent(match![1]!.trim()), decodeURIComponent(match![2]!.trim())]);
  } catch {
    return undefined;
  }
}
