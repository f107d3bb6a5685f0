import { MAX_BUFFER_KB } from "../format/conventions.ts";
import {
  CPU_SOURCE,
  cpuSourceConfig,
  isInterval,
  MAX_INTERVAL_MS,
  MIN_INTERVAL_MS,
} from "../format/profile.ts";
import type { TraceConfig } from "../generated/config_types.ts";
import type { Interceptor } from "../interceptor/interceptor.ts";
import {
  checkOptions,
  FUNCTION,
  integer,
  LOCATION,
  OBJECT,
  oneOf,
  type Rule,
  TEXT,
  TEXTS,
} from "../platform/check_options.ts";
import { TRACK_EVENT } from "../runtime/catalog.ts";
import { POLICY } from "../shared_memory/arbiter.ts";
import type { BufferExhaustedPolicy } from "../shared_memory/types.ts";
import { type CategoryFilter, trackEventConfigOf } from "./category_filter.ts";

/** Options for {@linkcode startTracing}. */
export interface TracingOptions {
  /** Where the trace is streamed. With `config`, it is streamed if that has `write_into_file`. */
  file?: string | URL | undefined;
  /** Which categories to record. */
  categories?: CategoryFilter;
  /** The names of custom data sources to record, besides the categories. */
  dataSources?: readonly string[];
  /** Samples the CPU of every joined thread: each millisecond, or at an interval from 0.1 to 50. */
  profile?: boolean | { intervalMs?: number | undefined } | undefined;
  /** Further destinations. Each gets every event. */
  interceptors?: readonly Interceptor[];
  /** The size of the ring, without `file`: 65536, or 16384 with interceptors. 0 keeps no trace. */
  bufferKb?: number | undefined;
  /** Makes the ring also give up what is older than this. */
  bufferMs?: number;
  /** What a trace point does when the service is behind. The default is "stall-then-drop". */
  whenFull?: BufferExhaustedPolicy;
  /** Perfetto's TraceConfig, in place of `categories`, `dataSources` and `bufferKb`. */
  config?: TraceConfig | string | Uint8Array;
  /** Takes the snapshot that a trigger causes. Without it, they go to `file`.0, `file`.1, ... */
  onSnapshot?(trace: Uint8Array, trigger: string): void | Promise<void>;
  /** "system" records through Perfetto's `traced`. The default is "in-process". */
  backend?: "in-process" | "system";
  /** For the system backend: the consumer socket, as a path or as host:port. */
  socket?: string;
}

const ACTION = "start tracing";
const METHODS = ["packet", "event", "setup", "start", "stop"] as const;
const INTERCEPTORS: Rule = [
  "an array of interceptors, such as [consoleInterceptor()]",
  (list) =>
    Array.isArray(list) &&
    list.every((item) =>
      OBJECT[1](item) && METHODS.some((name) => typeof item[name] === "function")
    ),
];

const INTERVAL: Rule = [`a number from ${MIN_INTERVAL_MS} to ${MAX_INTERVAL_MS}`, isInterval];

/** Throws unless the options are well-formed and fit together. */
export function checkTracingOptions(options: TracingOptions): void {
  checkOptions(ACTION, options, {
    file: LOCATION,
    categories: OBJECT,
    dataSources: TEXTS,
    profile: ["true, false or an object", (it) => typeof it === "boolean" || OBJECT[1](it)],
    interceptors: INTERCEPTORS,
    bufferKb: integer(0, MAX_BUFFER_KB),
    bufferMs: integer(1),
    whenFull: POLICY,
    config: [
      "an object, text or bytes",
      (config) => typeof config === "string" || OBJECT[1](config),
    ],
    onSnapshot: FUNCTION,
    backend: oneOf("in-process", "system"),
    socket: TEXT,
  });
  if (typeof options.profile === "object") {
    checkOptions(ACTION, options.profile, { intervalMs: INTERVAL }, "profile.");
  }
  const refuse = (names: (keyof TracingOptions)[], reason: string): void => {
    const name = names.find((name) => options[name] !== undefined);
    if (name) throw new TypeError(`Cannot ${ACTION}: ${name} ${reason}`);
  };
  if (options.config !== undefined) {
    refuse(
      ["categories", "dataSources", "bufferKb"],
      "is shorthand for a config; set it in config",
    );
  }
  if (options.backend === "system") {
    refuse(["interceptors", "bufferMs", "whenFull", "onSnapshot"], "needs the in-process backend");
    if (options.profile) {
      refuse(["config"], `must name the data source "${CPU_SOURCE}" itself, in place of profile`);
    }
  } else {
    refuse(["socket"], 'needs backend: "system"');
  }
  if (options.bufferKb === 0 && options.file === undefined && !options.interceptors?.length) {
    refuse(["bufferKb"], "is 0 and there is no file or interceptor, so nothing would be kept");
  }
}

/** The TraceConfig that the shorthand options stand for. */
export function configOf(options: TracingOptions): TraceConfig {
  const { categories, dataSources = [], interceptors, file, backend } = options;
  const sizeKb = options.bufferKb ?? (interceptors?.length ? 16384 : 65536);
  const trackEventConfig = trackEventConfigOf(ACTION, categories);
  return {
    buffers: sizeKb > 0 ? [{ sizeKb }] : [],
    dataSources: [...new Set([TRACK_EVENT, ...dataSources])].map((name) => ({
      config: name === TRACK_EVENT ? { name, trackEventConfig } : { name },
    })),
    ...(file !== undefined && backend !== "system" && { writeIntoFile: true }),
  };
}

/** A config with the data source that the `profile` option stands for, if it lacks that. */
export function withProfile(config: TraceConfig, { profile }: TracingOptions): TraceConfig {
  const { dataSources = [] } = config;
  if (!profile || dataSources.some(({ config }) => config?.name === CPU_SOURCE)) return config;
  const source = cpuSourceConfig(profile === true ? undefined : profile.intervalMs);
  return { ...config, dataSources: [...dataSources, { config: source }] };
}
