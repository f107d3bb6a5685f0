import { OBJECT } from "../platform/options.ts";
import { quote } from "../platform/text.ts";
import { type Field, isMessageType, type MessageType, OPAQUE } from "./schema.ts";
import { unknownField } from "./text.ts";

/**
 * Checks an object against its type, since protobufjs would skip what it does not know. Returns a
 * copy in which every field has its camel-case name.
 */
export function checkObject(type: MessageType, object: unknown, path: string): object {
  expect(OBJECT[1](object), path, "an object", object);
  if (type.name === OPAQUE) return {};
  const copy: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(object as object)) {
    if (value === undefined) continue;
    const field = type.fieldsArray.find(({ name, protoName }) => key === name || key === protoName);
    if (!field) {
      const names = type.fieldsArray.map((field) =>
        key.includes("_") ? field.protoName : field.name
      );
      throw new TypeError(`${path}: ${unknownField(type, key, names)}`);
    }
    const where = `${path}.${key}`;
    if (field.repeated) expect(Array.isArray(value), where, "an array", value);
    copy[field.name] = field.repeated
      ? (value as unknown[]).map((item, index) => checkValue(field, item, `${where}[${index}]`))
      : checkValue(field, value, where);
  }
  return copy;
}

function checkValue({ type, resolvedType }: Field, value: unknown, path: string): unknown {
  if (isMessageType(resolvedType)) return checkObject(resolvedType, value, path);
  if (resolvedType) {
    const names = Object.keys(resolvedType.values);
    const known = [...names, ...Object.values(resolvedType.values)].includes(value as string);
    expect(known, path, `one of ${names.join(", ")}`, value);
  } else if (type.includes("int")) {
    const bits = type.endsWith("32") ? 32 : 64, signed = type.startsWith("int");
    const whole = typeof value === "bigint" || Number.isInteger(value);
    const fits = whole &&
      (signed ? BigInt.asIntN : BigInt.asUintN)(bits, BigInt(value as number)) ===
        BigInt(value as number);
    expect(fits, path, `an integer that fits ${type}`, value);
    return Number(value);
  } else {
    const expected = { bool: "boolean", double: "number" }[type] ?? "string";
    const found: string = typeof value;
    expect(found === expected, path, `a ${expected}`, value);
  }
  return value;
}

function expect(holds: boolean, path: string, expected: string, value: unknown): void {
  if (!holds) throw new TypeError(`${path} must be ${expected}, but is ${quote(value)}`);
}
