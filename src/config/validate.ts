/**
 * What a well-formed config means to the in-process service: what it refuses, and what it ignores.
 *
 * @module
 */

import { MAX_BUFFER_KB } from "../format/conventions.ts";
import type { DataSourceConfig, TraceConfig } from "../generated/config_types.ts";
import { quote } from "../platform/text.ts";

const WEEK_MS = 7 * 24 * 3600 * 1000;
const MAX_BUFFERS = 128;

const APPLIED: readonly (keyof TraceConfig)[] = [
  "buffers",
  "dataSources",
  "durationMs",
  "writeIntoFile",
  "outputPath",
  "fileWritePeriodMs",
  "maxFileSizeBytes",
  "flushPeriodMs",
  "dataSourceStopTimeoutMs",
  "triggerConfig",
  "activateTriggers",
  "incrementalStateConfig",
  "uniqueSessionName",
  "compressionType",
  "compression",
];
const APPLIED_TO_SOURCES: readonly (keyof DataSourceConfig)[] = [
  "name",
  "targetBuffer",
  "targetBufferName",
  "bufferExhaustedPolicy",
  "trackEventConfig",
  "interceptorConfig",
  "legacyConfig",
];

/** The index of the buffer that a data source writes to; -1 if its name matches none. */
export function bufferIndexOf({ buffers = [] }: TraceConfig, source: DataSourceConfig): number {
  if (source.targetBufferName === undefined) return source.targetBuffer ?? 0;
  return buffers.findIndex(({ name }) => name === source.targetBufferName);
}

export function sourcesOf(config: TraceConfig): DataSourceConfig[] {
  return (config.dataSources ?? []).map((source) => source.config ?? {});
}

/** Throws if the config cannot be run. */
export function validateConfig(config: TraceConfig): void {
  const [fault] = faultsOf(config);
  if (fault) throw new TypeError(`Invalid trace config: ${fault}`);
}

function* faultsOf(config: TraceConfig): Generator<string> {
  const { buffers = [], durationMs = 0, triggerConfig } = config;
  const { triggerMode = "UNSPECIFIED", triggers = [], triggerTimeoutMs = 0 } = triggerConfig ?? {};
  for (
    const [name, ms] of [["duration_ms", durationMs], ["trigger_timeout_ms", triggerTimeoutMs]]
  ) {
    if (+ms! > WEEK_MS) yield `${name} is ${ms}, over the limit of 7 days (${WEEK_MS})`;
  }
  if (triggers.length > 0 !== (triggerMode !== "UNSPECIFIED")) {
    yield "trigger_config needs both a trigger_mode and at least one trigger";
  }
  if (triggers.some(({ name }) => !name)) yield "each trigger needs a name";
  if (triggers.length > 0 && durationMs > 0) {
    yield "duration_ms cannot be set with triggers; use trigger_timeout_ms and stop_delay_ms";
  }
  // A trace that is passed by mistake decodes as a config: its packets have the field number of
  // `buffers`. None of them has a `size_kb`, though.
  if (
    buffers.length > 0 && !config.dataSources && buffers.every(({ sizeKb }) => sizeKb === undefined)
  ) {
    yield "it has no data source and no size_kb, so it may be a trace and not a config";
  }
  if (buffers.length > MAX_BUFFERS) yield `it has more than ${MAX_BUFFERS} buffers`;
  for (const { sizeKb = 0 } of buffers) {
    if (sizeKb < 1 || sizeKb > MAX_BUFFER_KB) {
      yield `a buffer's size_kb must be from 1 to ${MAX_BUFFER_KB}, but is ${sizeKb}`;
    }
  }
  if (config.compression?.zstd && !config.compression.deflate) {
    yield "zstd compression is not available; use deflate";
  }
  if (!config.dataSources?.length) {
    yield 'it has no data source; add data_sources { config { name: "track_event" } }';
  }
  for (const source of sourcesOf(config)) {
    if (!source.name) yield "each data source needs a name";
    if (!source.interceptorConfig && !buffers[bufferIndexOf(config, source)]) {
      const target = source.targetBufferName ?? source.targetBuffer ?? 0;
      yield `data source ${quote(source.name)} has target_buffer ${quote(target)}, but there is ` +
        `no such buffer; add buffers { size_kb: 65536 }`;
    }
  }
}

/** Names the settings and the data sources that have no effect here. */
export function ignoredParts(config: TraceConfig, knownSources: readonly string[]): string[] {
  const others = (object: object, applied: readonly string[]): string[] =>
    Object.keys(object).filter((key) => !applied.includes(key)).map(toProtoName);
  const parts = [
    ...others(config, APPLIED),
    ...(config.dataSources ?? []).flatMap((source) => others(source, ["config"])),
    ...sourcesOf(config).flatMap((source) =>
      knownSources.includes(source.name!)
        ? others(source, APPLIED_TO_SOURCES)
        : [`data source ${quote(source.name)} (which no thread has defined)`]
    ),
  ];
  return [...new Set(parts)];
}

export function toProtoName(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}
