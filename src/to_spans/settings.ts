import {
  envLimits,
  envSampling,
  ignoreVariable,
  isSdkDisabled,
  parseKeyValues,
  type Sampling,
  type SpanLimits,
} from "../context/environment.ts";
import { OBJECT, type Rule, TEXT } from "../platform/options.ts";
import { readEnv } from "../platform/permissions.ts";
import type { TraceProcess } from "../reader/tracks.ts";

/** What every span says about where it comes from. */
export interface ResourceOptions {
  /** The `service.name`. The default is OTEL_SERVICE_NAME. */
  serviceName?: string | undefined;
  /** Further attributes of the resource, on top of OTEL_RESOURCE_ATTRIBUTES. */
  resource?: Readonly<Record<string, string | number | boolean | readonly string[]>>;
}

export const RESOURCE_RULES: Record<keyof ResourceOptions, Rule> = {
  serviceName: TEXT,
  resource: OBJECT,
};

/** What both exporters take from their options and the environment. It can be cloned. */
export interface ExportSettings {
  readonly sampling: Sampling;
  readonly limits: SpanLimits;
  readonly isDisabled: boolean;
  readonly resource: Readonly<Record<string, unknown>>;
}

export function exportSettingsOf({ serviceName, resource }: ResourceOptions): ExportSettings {
  const text = readEnv("OTEL_RESOURCE_ATTRIBUTES") ?? "";
  const fromEnv = parseKeyValues(text) ??
    ignoreVariable("OTEL_RESOURCE_ATTRIBUTES", text, "key=value,key=value");
  const named = (name: string | undefined): object =>
    name === undefined ? {} : { "service.name": name };
  return {
    isDisabled: isSdkDisabled(),
    sampling: envSampling(),
    limits: envLimits(),
    resource: {
      ...Object.fromEntries(fromEnv ?? []),
      ...named(readEnv("OTEL_SERVICE_NAME")),
      ...resource,
      ...named(serviceName),
    },
  };
}

/** The attributes of the resource for the spans of a process. */
export function resourceOf(
  settings: ExportSettings,
  process: TraceProcess | undefined,
): Record<string, unknown> {
  return {
    "service.name": `unknown_service:${process?.name ?? "deno"}`,
    "telemetry.sdk.name": "subito",
    "telemetry.sdk.language": "deno",
    ...(process && { "process.pid": process.pid }),
    ...settings.resource,
  };
}
