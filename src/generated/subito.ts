// Generated from protos/ by `deno task generate`.

export const SpanInfo = {
  traceIdHigh: 1,
  traceIdLow: 2,
  spanId: 3,
  parentSpanId: 4,
  flags: 5,
  kind: 6,
  traceState: 7,
  statusCode: 8,
  statusMessage: 9,
  name: 10,
  timeUnixNano: 11,
  links: 12,
  droppedAttributesCount: 13,
  droppedEventsCount: 14,
  droppedLinksCount: 15,
  scopeVersion: 16,
  schemaUrl: 17,
} as const;

export const SpanInfoFlag = {
  SAMPLED: 1,
  REMOTE_PARENT: 256,
  FOREIGN: 512,
  OTEL_API: 1024,
  LANE_CHANGE: 2048,
  THREW: 4096,
} as const;

export const SpanInfoLink = {
  traceIdHigh: 1,
  traceIdLow: 2,
  spanId: 3,
  flags: 5,
  traceState: 7,
  attributes: 8,
  droppedAttributesCount: 9,
} as const;

export const AnnotationHint = { literal: 1000 } as const;

export const AnnotationHintLiteral = {
  NULL: 1,
  UNDEFINED: 2,
  EMPTY_ARRAY: 3,
  EMPTY_OBJECT: 4,
  HEX_BYTES: 5,
} as const;

export const Amendment = { bookmark: 1997, amend: 1998, unlessAmended: 1999 } as const;

export const SnapshotHint = { wallClock: 1000 } as const;

/** The field of TrackEvent that holds a SpanInfo. */
export const SPAN_FIELD = 9797;

/** Its FileDescriptorSet, in base64. */
export const SPAN_DESCRIPTOR =
  "CsKGgAAKHHN1Yml0by50cmFja2V2ZW50Xzk3OTcucHJvdG8SFnN1Yml0by50cmFja2V2ZW50Xzk3OTc604CAABIbLnBlcmZldHRvLnByb3Rvcy5UcmFja0V2ZW50CgRzcGFuGMVMIAEoCzInLnN1Yml0by50cmFja2V2ZW50Xzk3OTcuc3ViaXRvX1NwYW5JbmZvIueDgAAKD3N1Yml0b19TcGFuSW5mbxKVgIAACg10cmFjZV9pZF9oaWdoGAEgASgGEpSAgAAKDHRyYWNlX2lkX2xvdxgCIAEoBhKPgIAACgdzcGFuX2lkGAMgASgGEpaAgAAKDnBhcmVudF9zcGFuX2lkGAQgASgGEo2AgAAKBWZsYWdzGAUgASgNEoyAgAAKBGtpbmQYBiABKA0Sk4CAAAoLdHJhY2Vfc3RhdGUYByABKAkSk4CAAAoLc3RhdHVzX2NvZGUYCCABKA0SloCAAAoOc3RhdHVzX21lc3NhZ2UYCSABKAkSjICAAAoEbmFtZRgKIAEoCRKWgIAACg50aW1lX3VuaXhfbmFubxgLIAEoBhK+gIAACgVsaW5rcxgMIAMoCzKsgIAALnN1Yml0by50cmFja2V2ZW50Xzk3OTcuc3ViaXRvX1NwYW5JbmZvX0xpbmsSoICAAAoYZHJvcHBlZF9hdHRyaWJ1dGVzX2NvdW50GA0gASgNEpyAgAAKFGRyb3BwZWRfZXZlbnRzX2NvdW50GA4gASgNEpuAgAAKE2Ryb3BwZWRfbGlua3NfY291bnQYDyABKA0SlYCAAAoNc2NvcGVfdmVyc2lvbhgQIAEoCRKSgIAACgpzY2hlbWFfdXJsGBEgASgJIsOBgAAKFHN1Yml0b19TcGFuSW5mb19MaW5rEpWAgAAKDXRyYWNlX2lkX2hpZ2gYASABKAYSlICAAAoMdHJhY2VfaWRfbG93GAIgASgGEo+AgAAKB3NwYW5faWQYAyABKAYSjYCAAAoFZmxhZ3MYBSABKA0Sk4CAAAoLdHJhY2Vfc3RhdGUYByABKAkSkoCAAAoKYXR0cmlidXRlcxgIIAMoDBKggIAAChhkcm9wcGVkX2F0dHJpYnV0ZXNfY291bnQYCSABKA0=";
