import { AnnotationHint } from "../generated/subito.ts";
import { DebugAnnotation } from "../generated/trace.ts";
import type { MessageWriter } from "../protozero/message_writer.ts";
import { isInt64 } from "../protozero/wire.ts";
import {
  type ArgList,
  type ArgValue,
  CLOSE,
  type Literal,
  MAX_NAME_CHARS,
  OPEN,
  truncate,
} from "./arg_list.ts";

/**
 * Writes arguments as DebugAnnotations in `field`.
 *
 * @param keyIds The interned id of each key; a key with none, or 0, is written out.
 */
export function writeAnnotations(
  out: MessageWriter,
  field: number,
  { keys, values, length }: ArgList,
  keyIds: readonly number[],
): void {
  for (let i = 0, depth = 0; i < length; i++) {
    const key = keys[i], value = values[i];
    if (value === CLOSE) {
      depth--;
      out.end();
      continue;
    }
    if (key === undefined) {
      out.begin(DebugAnnotation.arrayValues);
    } else {
      out.begin(depth === 0 ? field : DebugAnnotation.dictEntries);
      if (keyIds[i] > 0) out.int(DebugAnnotation.nameIid, keyIds[i]);
      else out.string(DebugAnnotation.name, truncate(key, MAX_NAME_CHARS));
    }
    if (value === OPEN) depth++;
    else writeValue(out, value).end();
  }
}

function writeValue(out: MessageWriter, value: ArgValue): MessageWriter {
  if (typeof value === "string") return out.string(DebugAnnotation.stringValue, value);
  if (typeof value === "boolean") return out.bool(DebugAnnotation.boolValue, value);
  if (typeof value === "number") {
    return isInt64(value)
      ? out.int(DebugAnnotation.intValue, value)
      : out.double(DebugAnnotation.doubleValue, value);
  }
  if (typeof value === "bigint") {
    return out.int(value < 2n ** 63n ? DebugAnnotation.intValue : DebugAnnotation.uintValue, value);
  }
  const { text, hint } = value as Literal;
  return out.string(DebugAnnotation.stringValue, text).int(AnnotationHint.literal, hint);
}
