import { AnnotationHint } from "../generated/subito.ts";
import { DebugAnnotation, TrackEvent } from "../generated/trace.ts";
import type { MessageWriter } from "../protozero/message_writer.ts";
import * as wire from "../protozero/wire.ts";
import { type ArgList, type ArgValue, CLOSE, type Literal, OPEN, shortName } from "./arg_list.ts";
import type { Labels } from "./labels.ts";

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const { DELIMITED, FIXED64, VARINT } = wire;
const { isInt64, putShortVarint, putUint32, putUtf8, putVarint, tag } = wire;

const ANNOTATION_TAG = tag(TrackEvent.debugAnnotations, DELIMITED);
const STRING_TAG = tag(DebugAnnotation.stringValue, DELIMITED);
const BOOL_TAG = tag(DebugAnnotation.boolValue, VARINT);
const INT_TAG = tag(DebugAnnotation.intValue, VARINT);
const DOUBLE_TAG = tag(DebugAnnotation.doubleValue, FIXED64);

/**
 * Writes a flat list as fields of a TrackEvent. Its values have no members and a known greatest
 * size, for which the caller has made room, so they need no nested writer and no check.
 */
export function putFlatArgs(out: MessageWriter, at: number, args: ArgList, known: Labels): number {
  const { buffer, view } = out, { keys, values, length } = args;
  for (let i = 0; i < length; i++) {
    const start = at, value = values[i], key = known.find(null, keys[i]!);
    buffer[at] = ANNOTATION_TAG;
    view.setInt32(at + 3, key.low, true);
    at += 3 + key.size;
    if (typeof value === "number") {
      at = putNumber(out, at, value, INT_TAG, DOUBLE_TAG);
    } else if (typeof value === "string") {
      const end = putUtf8(buffer, at + 3, value);
      buffer[at] = STRING_TAG;
      putShortVarint(buffer, at + 1, end - at - 3);
      at = end;
    } else {
      buffer[at++] = BOOL_TAG;
      buffer[at++] = value === true ? 1 : 0;
    }
    putShortVarint(buffer, start + 1, at - start - 3);
  }
  return at;
}

/** Writes a number in the first of two fields if it is an integer, and else in the second. */
export function putNumber(
  { buffer, view }: MessageWriter,
  at: number,
  value: number,
  intTag: number,
  doubleTag: number,
): number {
  if (value >>> 0 === value) return putUint32(buffer, putUint32(buffer, at, intTag), value >>> 0);
  if (isInt64(value)) return putVarint(buffer, putUint32(buffer, at, intTag), value);
  at = putUint32(buffer, at, doubleTag);
  view.setFloat64(at, value, true);
  return at + 8;
}

/**
 * Writes arguments as DebugAnnotations in `field`.
 *
 * @param idOf Gives the interned id of a key, or 0 for one that is to be written out.
 * @param from The index of the first value to write, and `to` the one after the last.
 */
export function writeAnnotations(
  out: MessageWriter,
  field: number,
  { keys, values, length }: ArgList,
  idOf?: (key: string) => number,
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
      const id = idOf?.(key);
      out.begin(depth === 0 ? field : DebugAnnotation.dictEntries);
      if (id) out.int(DebugAnnotation.nameIid, id);
      else out.string(DebugAnnotation.name, shortName(key));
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
