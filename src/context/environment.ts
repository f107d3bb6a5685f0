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

/** Limits on what one span holds, under the names that OpenTelemetry's SDK gives them. */
export interface SpanLimits {
  /** Attributes of a span. Later ones are dropped. The default is 128. */
  attributeCountLimit?: number;
  /** Characters of an attribute's value. The default is no limit. */
  attributeValueLengthLimit?: number;
  /** Events of a span. The oldest are dropped. The default is 128. */
  eventCountLimit?: number;
  /** Links of a span. The oldest are dropped. The default is 128. */
  linkCountLimit?: number;
  /** Attributes of an event. The default is 128. */
  attributePerEventCountLimit?: number;
  /** Attributes of a link. The default is 128. */
  attributePerLinkCountLimit?: number;
}

export const DEFAULT_LIMITS: Required<SpanLimits> = {
  attributeCountLimit: 128,
  attributeValueLengthLimit: Infinity,
  eventCountLimit: 128,
  linkCountLimit: 128,
  attributePerEventCountLimit: 128,
  attributePerLinkCountLimit: 128,
};

export type { Sampling };

export function ignoreVariable(name: string, value: string, expected: string): undefined {
  warnOnce(name, `${name} is ignored: it must be ${expected}, but is ${quote(value)}`);
}

export function envNumber(name: string, max = Infinity): number | undefined {
  const text = readEnv(name), value = Number(text);
  if (text === undefined || (value >= 0 && value <= max)) {
    return text === undefined ? undefined : value;
  }
  return ignoreVariable(
    name,
    text,
    max === Infinity ? "a number from 0 up" : `a number from 0 to ${max}`,
  );
}

export function isSdkDisabled(): boolean {
  return readEnv("OTEL_SDK_DISABLED")?.toLowerCase() === "true";
}

export function envSampling(): Sampling {
  const name = readEnv("OTEL_TRACES_SAMPLER")?.toLowerCase() ?? "parentbased_always_on";
  const match = /^(parentbased_)?(always_on|always_off|traceidratio)$/.exec(name);
  if (!match) {
    ignoreVariable("OTEL_TRACES_SAMPLER", name, "one of the samplers that need no server");
  }
  const ratio = match?.[2] === "traceidratio"
    ? envNumber("OTEL_TRACES_SAMPLER_ARG", 1) ?? 1
    : match?.[2] === "always_off"
    ? 0
    : 1;
  return { ratio, parentBased: !match || match[1] !== undefined };
}

/** The limits that the environment sets. */
export function envLimits(): SpanLimits {
  const count = envNumber("OTEL_ATTRIBUTE_COUNT_LIMIT");
  return withoutUndefined({
    attributeCountLimit: envNumber("OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT") ?? count,
    attributeValueLengthLimit: envNumber("OTEL_SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT") ??
      envNumber("OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT"),
    eventCountLimit: envNumber("OTEL_SPAN_EVENT_COUNT_LIMIT"),
    linkCountLimit: envNumber("OTEL_SPAN_LINK_COUNT_LIMIT"),
    attributePerEventCountLimit: envNumber("OTEL_EVENT_ATTRIBUTE_COUNT_LIMIT") ?? count,
    attributePerLinkCountLimit: envNumber("OTEL_LINK_ATTRIBUTE_COUNT_LIMIT") ?? count,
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
