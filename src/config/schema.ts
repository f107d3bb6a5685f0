import { SCHEMA } from "../generated/schema.ts";
import { loadPackage, PROTOBUFJS } from "../platform/npm.ts";

/** The parts of a protobufjs `Type` that Subito uses. */
export interface MessageType {
  readonly name: string;
  readonly fieldsArray: readonly Field[];
  isReservedName(name: string): boolean;
  fromObject(object: object): object;
  toObject(message: object, options: object): object;
  encode(message: object): { finish(): Uint8Array };
  decode(bytes: Uint8Array): object;
}

/** The parts of a protobufjs `Field` that Subito uses. */
export interface Field {
  readonly name: string;
  readonly protoName: string;
  readonly type: string;
  readonly repeated: boolean;
  readonly resolvedType: MessageType | { readonly values: Record<string, number> } | null;
}

/** Perfetto's messages, as protobufjs knows them. */
export interface Schema {
  lookupType(name: string): MessageType;
}

interface Protobuf {
  Root: { fromJSON(json: object): { resolveAll(): Schema } };
}

/** The type of the fields whose own schema Subito does not have. */
export const OPAQUE = "Opaque";

let schema: Schema | undefined;

export async function loadSchema(): Promise<Schema> {
  const { Root } = await loadPackage<Protobuf>(PROTOBUFJS, "reading a config or a packet");
  if (!schema) {
    schema = Root.fromJSON(JSON.parse(SCHEMA)).resolveAll();
    // The text parser skips reserved fields, so this makes it accept any content here.
    schema.lookupType(OPAQUE).isReservedName = () => true;
  }
  return schema;
}

/** A message as plain data: enums by name, 64-bit integers as numbers. */
export function toPlain<T>(type: MessageType, message: object): T {
  return type.toObject(message, { enums: String, longs: Number }) as T;
}

export function isMessageType(type: Field["resolvedType"]): type is MessageType {
  return type !== null && "fieldsArray" in type;
}
