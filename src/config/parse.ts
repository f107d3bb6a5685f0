import type { DataSourceConfig, TraceConfig } from "../generated/config_types.ts";
import { messageOf } from "../platform/text.ts";
import { checkObject } from "./object.ts";
import { isMessageType, loadSchema, type MessageType, OPAQUE, toPlain } from "./schema.ts";
import { parseText, textOf } from "./text.ts";

/** A config in the forms that Subito needs. */
export interface ParsedConfig {
  readonly config: TraceConfig;
  /** Serialized. A config that came as bytes is here as it came. */
  readonly bytes: Uint8Array;
  /** The fields, such as ftrace_config, whose content is missing from `bytes`. */
  readonly withoutSchema: readonly string[];
}

const MAX_CONFIG_BYTES = 1 << 20;

/** Reads a TraceConfig from an object, from text, or from the bytes of a text or binary file. */
export async function parseTraceConfig(
  input: TraceConfig | string | Uint8Array,
): Promise<ParsedConfig> {
  const serialized = typeof input === "string" || input instanceof Uint8Array;
  if (serialized && input.length > MAX_CONFIG_BYTES) {
    throw new RangeError(`Invalid trace config: it is over the limit of ${MAX_CONFIG_BYTES} bytes`);
  }
  const schema = await loadSchema();
  const type = schema.lookupType("TraceConfig");
  const text = typeof input === "string"
    ? input
    : serialized
    ? textOf(input as Uint8Array)
    : undefined;
  try {
    if (input instanceof Uint8Array && text === undefined) {
      return { config: toPlain(type, decode(type, input)), bytes: input, withoutSchema: [] };
    }
    const message = text !== undefined
      ? await parseText(schema, type, text)
      : type.fromObject(checkObject(type, input, "config"));
    const config = toPlain<TraceConfig>(type, message);
    const bytes = new Uint8Array(type.encode(message).finish());
    return { config, bytes, withoutSchema: [...new Set(opaqueFields(type, config))] };
  } catch (cause) {
    throw new TypeError(`Invalid trace config: ${messageOf(cause)}`, { cause });
  }
}

/** Reads the DataSourceConfig that Perfetto's service sends. */
export async function loadDataSourceConfigReader(): Promise<
  (bytes: Uint8Array) => DataSourceConfig
> {
  const type = (await loadSchema()).lookupType("DataSourceConfig");
  return (bytes) => toPlain(type, type.decode(bytes));
}

function decode(type: MessageType, bytes: Uint8Array): object {
  try {
    return type.decode(bytes);
  } catch (error) {
    throw new Error(
      `the bytes are neither text nor a serialized TraceConfig (${messageOf(error)})`,
    );
  }
}

function opaqueFields(type: MessageType, object: object): string[] {
  return type.fieldsArray.flatMap(({ name, protoName, resolvedType }) => {
    const value = (object as Record<string, object | object[] | undefined>)[name];
    if (value === undefined || !isMessageType(resolvedType)) return [];
    if (resolvedType.name === OPAQUE) return [protoName];
    return [value].flat().flatMap((item) => opaqueFields(resolvedType, item));
  });
}
