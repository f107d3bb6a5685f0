import { AnnotationHint } from "../generated/subito.ts";
import { DebugAnnotation, TrackEvent } from "../generated/trace.ts";
import type { MessageWriter } from "../protozero/message_writer.ts";
import {
  DELIMITED,
  FIXED64,
  isInt64,
  putUint32,
  putUtf8,
  putVarint,
  SHORT_STRING,
  tag,
  VARINT,
} from "../protozero/wire.ts";
import {
  type ArgList,
  type ArgValue,
  CLOSE,
  type Literal,
  MAX_NAME_CHARS,
  OPEN,
  truncate,
} from "./arg_list.ts";

/** The room that {@linkcode putSimpleAnnotation} needs. */
export const SIMPLE_ANNOTATION_BYTES = 128;

const ANNOTATION_TAG = tag(TrackEvent.debugAnnotations, DELIMITED);
const KEY_TAG = tag(DebugAnnotation.nameIid, VARINT);
const STRING_TAG = tag(DebugAnnotation.stringValue, DELIMITED);
const BOOL_TAG = tag(DebugAnnotation.boolValue, VARINT);
const INT_TAG = tag(DebugAnnotation.intValue, VARINT);
const DOUBLE_TAG = tag(DebugAnnotation.doubleValue, FIXED64);

/**
 * Writes an event's argument if it is a number, a boolean or a short string, all of which have a
 * one-byte size. Returns the position after it, or 0 for any other value.
 */
export function putSimpleAnnotation(
  { buffer, view }: MessageWriter,
  start: number,
  keyId: number,
  value: ArgValue,
): number {
  buffer[start] = ANNOTATION_TAG;
  buffer[start + 2] = KEY_TAG;
  const at = putUint32(buffer, start + 3, keyId);
  let end: number;
  if (typeof value === "string" && value.length <= SHORT_STRING) {
    buffer[at] = STRING_TAG;
    end = putUtf8(buffer, at + 2, value);
    buffer[at + 1] = end - at - 2;
  } else if (typeof value === "boolean") {
    buffer[at] = BOOL_TAG;
    buffer[at + 1] = value ? 1 : 0;
    end = at + 2;
  } else if (typeof value !== "number") {
    return 0;
  } else if (isInt64(value)) {
    buffer[at] = INT_TAG;
    end = value >>> 0 === value
      ? putUint32(buffer, at + 1, value)
      : putVarint(buffer, at + 1, value);
  } else {
    buffer[at] = DOUBLE_TAG;
    view.setFloat64(at + 1, value, true);
    end = at + 9;
  }
  buffer[start + 1] = end - start - 2;
  return end;
}

/**
 * Writes arguments as DebugAnnotations in `field`.
 *
 * @param keyIds The interned id of each key, for an event. A key with none, or 0, is written out.
 */
export function writeAnnotations(
  out: MessageWriter,
  field: number,
  { keys, values, length }: ArgList,
  keyIds: readonly number[],
): void {
  for (let i = 0, depth = 0; i < length; i++) {
    const key = keys[i], value = values[i];
    const end = depth === 0 && keyIds[i] > 0
      ? putSimpleAnnotation(out, out.room(SIMPLE_ANNOTATION_BYTES), keyIds[i], value)
      : 0;
    if (end !== 0) {
      out.at = end;
      continue;
    }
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
