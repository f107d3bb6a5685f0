import { loadPackage, PROTOBUFJS } from "../platform/npm.ts";
import { messageOf, nearest, quote } from "../platform/text.ts";
import type { MessageType, Schema } from "./schema.ts";

interface TextFormat {
  fromText(type: MessageType, text: string): object;
}

/** The text in `bytes`, or `undefined` if they are a serialized message. */
export function textOf(bytes: Uint8Array): string | undefined {
  const [first, second] = bytes;
  const encoding = (first === 0xff && second === 0xfe) || (first > 0 && second === 0)
    ? "utf-16le"
    : (first === 0xfe && second === 0xff) || (first === 0 && second > 0)
    ? "utf-16be"
    : "utf-8";
  const text = new TextDecoder(encoding).decode(bytes);
  // Even the smallest serialized config has a size or a tag that is a control character.
  // deno-lint-ignore no-control-regex
  const isBinary = /[\0-\x08\x0e-\x19]/.test(text);
  return isBinary || (encoding !== "utf-8" && !/[{<:]/.test(text)) ? undefined : text;
}

/** Quoted strings, comments, and the characters outside both that editors slip in. */
const NOISE = /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|#.*|[\ufeff\u00a0\u200b\u201c\u201d]/g;

/** Parses protobuf's text format. An error gives the line. */
export async function parseText(schema: Schema, type: MessageType, text: string): Promise<object> {
  const format = await loadPackage<TextFormat>(`${PROTOBUFJS}/ext/textformat.js`, "a text config");
  const source = text.replace(/\r\n?/g, "\n");
  const cleaned = source.replace(NOISE, (match, at: number) => {
    const fail = (problem: string): never => {
      throw new SyntaxError(`line ${source.slice(0, at).split("\n").length}: ${problem}`);
    };
    if (match[0] === "#") return "";
    if (match.includes("\ufffd")) fail("the text is not UTF-8; save the file as UTF-8");
    if (/^[\u201c\u201d]/.test(match)) fail('use straight quotes ("), not typographic ones');
    return match.length === 1 ? " " : match;
  });
  const problemIn = (text: string): string | undefined => {
    try {
      format.fromText(type, text);
    } catch (error) {
      return messageOf(error);
    }
  };
  try {
    return format.fromText(type, cleaned);
  } catch (error) {
    const [message, problem, line] = /^([^]*?)(?: \(line (\d+)\))?$/.exec(messageOf(error))!;
    const at = line ?? firstLineWhere(cleaned, (start) => problemIn(start) === message);
    throw new SyntaxError(`line ${at}: ${explain(schema, problem)}`);
  }
}

/** The parser gives no line for a bad value, so this finds the shortest start that has it. */
function firstLineWhere(text: string, fails: (start: string) => boolean): number {
  const lines = text.split("\n");
  let low = 1, high = lines.length;
  while (low < high) {
    const middle = low + high >> 1;
    if (fails(lines.slice(0, middle).join("\n"))) high = middle;
    else low = middle + 1;
  }
  return low;
}

function explain(schema: Schema, problem: string): string {
  const [, typeName, name] = /^(\S+): unknown field '(.*)'$/.exec(problem) ?? [];
  if (typeName) {
    const type = schema.lookupType(typeName);
    return unknownField(type, name, type.fieldsArray.map((field) => field.protoName));
  }
  const [, owner, fieldName, fault] = /^(\.perfetto\S+)\.([a-z]\w*): (.*)$/.exec(problem) ?? [];
  const field = owner
    ? schema.lookupType(owner).fieldsArray.find(({ name }) => name === fieldName)
    : undefined;
  if (!field) return problem.replaceAll(".perfetto.protos.", "").slice(0, 300);
  const { protoName, resolvedType: type } = field;
  const choices = type && "values" in type
    ? ` (one of ${Object.keys(type.values).join(", ")})`
    : "";
  return `${protoName}: ${fault.slice(0, 300)}${choices}`;
}

export function unknownField(type: MessageType, name: string, names: readonly string[]): string {
  const hint = names.length > 0 ? `; did you mean "${nearest(name, names)}"?` : "";
  return `${type.name} has no field ${quote(name)}${hint}`;
}
