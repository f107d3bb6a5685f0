import { Buffer } from "node:buffer";
import { category } from "../../mod.ts";
import {
  BRISK_EVENT_AT,
  fieldEndingAt,
  isBriskEvent,
  messageEnd,
  plainMessageAt,
} from "../../src/format/plain_packet.ts";
import { assert, recordBytes } from "../support/mod.ts";
import { bytesField, fields, intField } from "../support/raw_fields.ts";

const TRACK_EVENT = 11, SEQUENCE_ID_BYTES = 2;
const padded = (packet) => new DataView(Uint8Array.from([...packet, ...Array(32).fill(0)]).buffer);

/** The packets of a slice with no details, as their writer left them. */
async function packetsOfSlices() {
  const app = category("app");
  const { bytes } = await recordBytes(() => {
    for (let i = 0; i < 2000; i++) app.scope("Work", () => {});
  });
  return fields(bytes, 1).map((packet) => packet.subarray(SEQUENCE_ID_BYTES));
}

Deno.test("the service knows the encoder's events by two words, and no other packet", async () => {
  const packets = await packetsOfSlices();
  const brisk = packets.find((packet) => isBriskEvent(padded(packet), 0, packet.length));
  assert.ok(brisk);
  let accepted = 0;
  for (let at = 0; at < 8; at++) {
    for (let byte = 0; byte < 256; byte++) {
      const view = padded(brisk.with(at, byte));
      for (let size = 0; size < 128; size++) {
        if (!isBriskEvent(view, 0, size)) continue;
        accepted++;
        assert.equal(plainMessageAt(view, 0), BRISK_EVENT_AT);
        assert.equal(fieldEndingAt(view, BRISK_EVENT_AT, size), TRACK_EVENT);
      }
    }
  }
  assert.ok(accepted > 256);
});

Deno.test("a SpanInfo may follow an event unread, but nothing else, and nothing after it", () => {
  const event = bytesField(TRACK_EVENT, intField(9, 1)), info = bytesField(1996, intField(1, 1));
  const forged = bytesField(33, intField(1, 1));
  const unread = (...parts) => {
    const packet = Buffer.concat(parts);
    return packet.length - messageEnd(padded(packet), 0, packet.length);
  };
  assert.deepEqual(
    [unread(event, info), unread(event), unread(event, forged), unread(event, info, forged)],
    [info.length, 0, 0, 0],
  );
});
