import { RecordKind, StartAt } from "../../src/format/span_records.ts";
import { FOR_PERFETTO, Pen } from "../../src/layout/pen.ts";
import { StreamedTimeline } from "../../src/layout/timelines.ts";
import { MalformedProtoError } from "../../src/protozero/proto_reader.ts";
import { SpanFeed } from "../../src/service/span_feed.ts";
import { assert } from "../support/mod.ts";
import { seededRandom } from "../support/mutations.ts";
import { bytesField, intField } from "../support/raw_fields.ts";

const word = (kind, id = 0) => [kind, id & 255, id >> 8, 0];
const text = (
  kind,
  id,
  value,
) => [...word(kind, id), ...word(value.length), ...new TextEncoder().encode(value)];
const padded = (kind, size, items = []) => [0, kind, ...Array(size - 2).fill(0), ...items];

/** A span with a name, an interned attribute, a thrown value, options, an event and a link. */
const RECORDS = [
  [0, RecordKind.THREAD, ...intField(1, 5), ...bytesField(3, new TextEncoder().encode("main"))],
  [0, RecordKind.SCOPE, ...bytesField(1, new TextEncoder().encode("app"))],
  padded(RecordKind.START, StartAt.items, [
    ...text(1, 0, "name"),
    ...word(2, 1),
    ...text(8, 1, "value"),
  ]),
  padded(RecordKind.UPDATE, 6, [
    ...word(6, 2),
    ...text(4, 1000, "\x32\x01x"),
    ...text(4, 1001, "\x10\x01"),
  ]),
  padded(RecordKind.UPDATE, 6, text(13, 1, "\x0a\x01x")),
  padded(RecordKind.EVENT, 18, [...word(2, 1), ...word(12, 1)]),
  padded(RecordKind.LINK, 38, word(11, 1)),
  padded(RecordKind.ARROW, 27, [65]),
  padded(RecordKind.END, 19, text(3, 0, "failed")).with(18, 2),
];

Deno.test("whatever span records hold, they are refused or laid out, and nothing else is thrown", () => {
  const random = seededRandom(7);
  let refused = 0, written = 0;
  for (let round = 0; round < 4000; round++) {
    const timeline = new StreamedTimeline(new Pen(2, FOR_PERFETTO), 0, () => written++);
    const feed = new SpanFeed({ exporters: [], timelines: [timeline] }, () => {}),
      reader = feed.newReader();
    for (const record of RECORDS) {
      const bytes = Uint8Array.from([...record, ...Array(8).fill(0)]);
      while (random(4) === 0) {
        bytes[1 + random(record.length - 1)] = random(2) ? random(16) : random(256);
      }
      try {
        reader.read(new DataView(bytes.buffer), 0, record.length);
      } catch (error) {
        if (!(error instanceof MalformedProtoError)) throw error;
        refused++;
        reader.skipGap();
      }
      if (random(5) === 0) feed.advance(1, true);
    }
    feed.finish();
  }
  assert.ok(refused > 500 && written > 500);
});
