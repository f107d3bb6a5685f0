import { AnnotationHint } from "../generated/subito.ts";
import { DebugAnnotation, TrackEvent } from "../generated/trace.ts";
import type { MessageWriter } from "../protozero/message_writer.ts";
import * as wire from "../protozero/wire.ts";
import {
  type ArgList,
  type ArgValue,
  CLOSE,
  type Literal,
  MAX_NAME_CHARS,
  OPEN,
  truncate,
} from "./arg_list.ts";

// Unlike imports, constants are folded into compiled code.
const { DELIMITED, FIXED64, isInt64, putShortSize, putUint32, putUtf8, putVarint, tag, VARINT } =
  wire;

/** The longest string that the fast path writes, and the room that any other simple value needs. */
const MAX_SIMPLE_CHARS = 1024;
const SIMPLE_BYTES = 20;

const ANNOTATION_TAG = tag(TrackEvent.debugAnnotations, DELIMITED);
const KEY_TAG = tag(DebugAnnotation.nameIid, VARINT);
const STRING_TAG = tag(DebugAnnotation.stringValue, DELIMITED);
const BOOL_TAG = tag(DebugAnnotation.boolValue, VARINT);
const INT_TAG = tag(DebugAnnotation.intValue, VARINT);
const DOUBLE_TAG = tag(DebugAnnotation.doubleValue, FIXED64);

/**
 * The fast path: writes an event's arguments if they are all numbers, booleans and strings, have
 * interned keys, and fit before `limit`. Returns the position after them, or else 0.
 */
export function putSimpleAnnotations(
  { buffer, view }: MessageWriter,
  at: number,
  limit: number,
  { keys, values, length }: ArgList,
  keyIds: ReadonlyMap<unknown, number>,
): number {
  for (let i = 0; i < length; i++) {
    const keyId = keyIds.get(keys[i]), value = values[i], body = at + 3;
    if (keyId === undefined || at + SIMPLE_BYTES > limit) return 0;
    buffer[at] = ANNOTATION_TAG;
    buffer[body] = KEY_TAG;
    at = putUint32(buffer, body + 1, keyId);
    if (typeof value === "string") {
      if (value.length > MAX_SIMPLE_CHARS || at + 3 + 3 * value.length > limit) return 0;
      const text = at + 3;
      buffer[at] = STRING_TAG;
      at = putUtf8(buffer, text, value);
      putShortSize(view, text - 2, at - text);
    } else if (typeof value === "boolean") {
      buffer[at++] = BOOL_TAG;
      buffer[at++] = value ? 1 : 0;
    } else if (typeof value !== "number") {
      return 0;
    } else if (isInt64(value)) {
      buffer[at] = INT_TAG;
      at = value >>> 0 === value
        ? putUint32(buffer, at + 1, value)
        : putVarint(buffer, at + 1, value);
    } else {
      buffer[at] = DOUBLE_TAG;
      view.setFloat64(at + 1, value, true);
      at += 9;
    }
    putShortSize(view, body - 2, at - body);
  }
  return at;
}

/**
 * Writes arguments as DebugAnnotations in `field`.
 *
 * @param keyIds The interned id of each key; a key with none, or 0, is written out.
 * @param from The index of the first value to write, and `to` the one after the last.
 */
export function writeAnnotations(
  out: MessageWriter,
  field: number,
  { keys, values, length }: ArgList,
  keyIds: readonly number[] = [],
  from = 0,
  to: number = length,
): void {
  for (let i = from, depth = 0; i < to; i++) {
    const key = keys[i], value = values[i]!;
    if (value === CLOSE) {
      depth--;
      out.end();
      continue;
    }
    if (key === undefined) {
      out.begin(DebugAnnotation.arrayValues);
    } else {
      out.begin(depth === 0 ? field : DebugAnnotation.dictEntries);
      if (keyIds[i]! > 0) out.int(DebugAnnotation.nameIid, keyIds[i]!);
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
