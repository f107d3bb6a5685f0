import { envNumber, ignoreVariable, parseKeyValues } from "../context/environment.ts";
import {
  type ExportSettings,
  exportSettingsOf,
  RESOURCE_RULES,
  type ResourceOptions,
} from "../to_spans/settings.ts";
import { checkOptions, integer, LOCATION, OBJECT, oneOf } from "../platform/options.ts";
import { granted, readEnv } from "../platform/permissions.ts";
import { quote } from "../platform/text.ts";

/** Options for OTLP export. Each has an OTEL_* variable as its default. */
export interface OtlpOptions extends ResourceOptions {
  /** Where spans go. With no path, /v1/traces is added. The default is http://localhost:4318. */
  url?: string | URL | undefined;
  /** Where counters go, or `false` for nowhere. The default is /v1/metrics beside /v1/traces. */
  metricsUrl?: string | URL | false;
  /** Headers for every request. Their values appear in no message. */
  headers?: Readonly<Record<string, string>> | Headers;
  /** The default is "none". */
  compression?: "gzip" | "none";
  /** How long one request may take. The default is 10000. */
  timeoutMs?: number;
  /** How much may wait for a backend that is slow or down. The default is 64 MiB; for a stored trace, 2 GiB. */
  maxQueueBytes?: number;
}

/** Where and how one signal is sent. */
export interface Destination {
  readonly url: string;
  readonly headers: [string, string][];
  readonly gzip: boolean;
  readonly timeoutMs: number;
  readonly maxQueueBytes: number;
}

/** All that an OTLP interceptor needs. It can be cloned. */
export interface OtlpSettings extends ExportSettings {
  readonly traces: Destination | undefined;
  readonly metrics: Destination | undefined;
  readonly batchItems: number;
  readonly batchDelayMs: number;
}

const ACTION = "export over OTLP";
const PREFIX = "OTEL_EXPORTER_OTLP_";

/** Checks the options, and fills in the rest from the environment. */
export function otlpSettingsOf(options: OtlpOptions): OtlpSettings {
  checkOptions(ACTION, options, {
    ...RESOURCE_RULES,
    url: LOCATION,
    metricsUrl: ["a URL or false", (url) => url === false || LOCATION[1](url)],
    // Not checked here, because that message would show the value.
    headers: ["", () => true],
    compression: oneOf("gzip", "none"),
    timeoutMs: integer(1),
    maxQueueBytes: integer(1024, Number.MAX_SAFE_INTEGER),
  });
  const settings = exportSettingsOf(options);
  const isOn = (signal: string): boolean =>
    !settings.isDisabled && readEnv(`OTEL_${signal}_EXPORTER`) !== "none";
  const traces = isOn("TRACES") ? destinationOf("TRACES", tracesUrl(options), options) : undefined;
  const metrics = isOn("METRICS") ? metricsUrl(options) : undefined;
  return {
    ...settings,
    traces,
    metrics: metrics && destinationOf("METRICS", metrics, options),
    batchItems: envNumber("OTEL_BSP_MAX_EXPORT_BATCH_SIZE") || 8192,
    batchDelayMs: envNumber("OTEL_BSP_SCHEDULE_DELAY") ?? 1000,
  };
}

/** A URL without the parts that may hold a secret. */
export function publicPartOf(url: string | URL): string {
  const { origin, pathname } = new URL(url);
  return origin + pathname;
}

function parseUrl(source: string, text: string | URL): URL {
  const url = URL.parse(String(text));
  if (url?.protocol === "http:" || url?.protocol === "https:") return url;
  const shown = String(text).replace(/[^/]*@/, "").replace(/\?.*/s, "");
  throw new TypeError(
    `Cannot ${ACTION}: ${source} must be an http or https URL, but is ${quote(shown)}`,
  );
}

function envUrl(signal: string): URL {
  const own = readEnv(`${PREFIX}${signal}_ENDPOINT`);
  if (own !== undefined) return parseUrl(`${PREFIX}${signal}_ENDPOINT`, own);
  const url = parseUrl(
    `${PREFIX}ENDPOINT`,
    readEnv(`${PREFIX}ENDPOINT`) ?? "http://localhost:4318",
  );
  url.pathname = `${url.pathname.replace(/\/$/, "")}/v1/${signal.toLowerCase()}`;
  return url;
}

function tracesUrl(options: OtlpOptions): URL {
  if (options.url === undefined) return envUrl("TRACES");
  const url = parseUrl("url", options.url);
  if (url.pathname === "/") url.pathname = "/v1/traces";
  return url;
}

function metricsUrl(options: OtlpOptions): URL | undefined {
  if (options.metricsUrl !== undefined) {
    return options.metricsUrl ? parseUrl("metricsUrl", options.metricsUrl) : undefined;
  }
  const hasOwn = readEnv(`${PREFIX}METRICS_ENDPOINT`) ??
    (options.url ? undefined : readEnv(`${PREFIX}ENDPOINT`));
  if (hasOwn) return envUrl("METRICS");
  const url = tracesUrl(options);
  if (!url.pathname.endsWith("/v1/traces")) return undefined;
  url.pathname = url.pathname.replace(/traces$/, "metrics");
  return url;
}

function destinationOf(signal: string, url: URL, options: OtlpOptions): Destination {
  const variable = (name: string): string =>
    readEnv(`${PREFIX}${signal}_${name}`) === undefined
      ? PREFIX + name
      : `${PREFIX}${signal}_${name}`;
  if (readEnv(variable("PROTOCOL")) === "grpc") {
    throw new TypeError(
      `Cannot ${ACTION}: ${
        variable("PROTOCOL")
      } is "grpc"; use "http/protobuf", usually on port 4318`,
    );
  }
  const host = `${url.hostname}:${url.port || (url.protocol === "https:" ? 443 : 80)}`;
  if (!granted({ name: "net", host })) {
    throw new Error(`Cannot ${ACTION}: run with --allow-net=${host}`);
  }
  const compression = options.compression ?? readEnv(variable("COMPRESSION")) ?? "none";
  if (compression !== "gzip" && compression !== "none") {
    ignoreVariable(variable("COMPRESSION"), compression, "gzip or none");
  }

  const headers = new Headers();
  if (url.username || url.password) {
    const credentials = new TextEncoder().encode(
      decodeURIComponent(`${url.username}:${url.password}`),
    );
    headers.set("authorization", `Basic ${credentials.toBase64()}`);
    url.username = url.password = "";
  }
  for (const name of [`${PREFIX}HEADERS`, `${PREFIX}${signal}_HEADERS`]) {
    const entries = parseKeyValues(readEnv(name) ?? "");
    if (!entries) throw new TypeError(`Cannot ${ACTION}: ${name} must be key=value,key=value`);
    addHeaders(headers, name, entries);
  }
  const given = options.headers ?? {};
  if (!OBJECT[1](given)) throw new TypeError(`Cannot ${ACTION}: headers must be an object`);
  addHeaders(headers, "headers", given instanceof Headers ? [...given] : Object.entries(given));
  return {
    url: url.href,
    headers: [...headers],
    gzip: compression === "gzip",
    timeoutMs: options.timeoutMs ?? (envNumber(variable("TIMEOUT"), 2 ** 31 - 1) || 10_000),
    maxQueueBytes: options.maxQueueBytes ?? 64 << 20,
  };
}

function addHeaders(headers: Headers, source: string, entries: [string, unknown][]): void {
  for (const [name, value] of entries) {
    try {
      if (typeof value !== "string" && typeof value !== "number") throw new TypeError();
      headers.set(name, String(value));
    } catch {
      // A "name" with a colon is a whole header line, secret included.
      throw new TypeError(
        `Cannot ${ACTION}: header ${quote(name.split(":")[0])} in ${source} is not valid in HTTP`,
      );
    }
  }
}
