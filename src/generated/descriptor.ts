// Generated from protos/ by `deno task generate`.

export const FileDescriptorSet = { file: 1 } as const;

export const FileDescriptorProto = {
  name: 1,
  package: 2,
  messageType: 4,
  enumType: 5,
  extension: 7,
} as const;

export const DescriptorProto = {
  name: 1,
  field: 2,
  nestedType: 3,
  enumType: 4,
  extension: 6,
} as const;

export const FieldDescriptorProto = {
  name: 1,
  extendee: 2,
  number: 3,
  label: 4,
  type: 5,
  typeName: 6,
  options: 8,
} as const;

export const FieldDescriptorProtoType = {
  TYPE_DOUBLE: 1,
  TYPE_FLOAT: 2,
  TYPE_INT64: 3,
  TYPE_UINT64: 4,
  TYPE_INT32: 5,
  TYPE_FIXED64: 6,
  TYPE_FIXED32: 7,
  TYPE_BOOL: 8,
  TYPE_STRING: 9,
  TYPE_MESSAGE: 11,
  TYPE_BYTES: 12,
  TYPE_UINT32: 13,
  TYPE_ENUM: 14,
  TYPE_SFIXED32: 15,
  TYPE_SFIXED64: 16,
  TYPE_SINT32: 17,
  TYPE_SINT64: 18,
} as const;

export const FieldDescriptorProtoLabel = { LABEL_OPTIONAL: 1, LABEL_REPEATED: 3 } as const;

export const FieldOptions = { packed: 2 } as const;

export const EnumDescriptorProto = { name: 1, value: 2 } as const;

export const EnumValueDescriptorProto = { name: 1, number: 2 } as const;
