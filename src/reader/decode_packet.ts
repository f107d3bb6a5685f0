/**
 * Loads protobufjs, and returns a function that turns a serialized TracePacket into plain data, with
 * camel-case names, enums by name and 64-bit integers as strings. Fields that Subito has no schema
 * for are left out.
 */
export async function loadPacketDecoder(): Promise<
  (packet: Uint8Array) => Record<string, unknown>
> {
  const { loadSchema } = await import("../config/schema.ts");
  const type = (await loadSchema()).lookupType("TracePacket");
  return (packet) =>
    type.toObject(type.decode(packet), { enums: String, longs: String }) as Record<string, unknown>;
}
