import { Buffer } from "node:buffer";
import * as fc from "npm:fast-check@5.0.1";
import { category } from "../../mod.ts";
import { ProtoReader } from "../../src/protozero/proto_reader.ts";
import { readTrace } from "../../src/reader/mod.ts";
import { Schemas } from "../../src/reader/schemas.ts";
import { assert, recordBytes, SEED } from "../support/mod.ts";
import { bytesField, intField } from "../support/raw_fields.ts";

const text = (field, value) => bytesField(field, Buffer.from(value));
const packet = (...parts) => bytesField(1, intField(10, 2), ...parts);
const instant = (time, ...parts) =>
  packet(intField(8, time), bytesField(11, intField(9, 3), ...parts));
const PADDING = "x".repeat(1 << 20);

Deno.test("a full table of schemas gives up its oldest, but for those in use, and counts them", () => {
  const schemas = new Schemas(), nameOf = (at) => `M${at}${PADDING}`;
  for (let at = 0; at < 50; at++) {
    schemas.add(new ProtoReader(bytesField(1, bytesField(4, text(1, nameOf(at))))));
    assert.ok(schemas.knows(`.${nameOf(0)}`));
  }
  const { evicted } = schemas;
  assert.deepEqual([1, 49].map((at) => schemas.knows(`.${nameOf(at)}`)), [false, true]);
  assert.ok(evicted > 0 && evicted < 49);
});

Deno.test("a sequence with too many interned names gives up its oldest, and counts them", async () => {
  const names = [];
  async function* trace() {
    yield packet(intField(13, 1));
    for (let id = 1; id <= 70; id++) {
      yield packet(bytesField(12, bytesField(2, intField(1, id), text(2, `${id} ${PADDING}`))));
    }
    for (let id = 1; id <= 70; id++) yield instant(id, intField(10, id));
  }
  const { stats } = await readTrace(trace(), { onEvent: ({ name }) => names.push(parseInt(name)) });
  assert.ok(stats.evicted > 0);
  assert.deepEqual(names, names.map((_, at) => at < stats.evicted ? NaN : at + 1));
});

Deno.test("events that are less than the window out of place come out in a stable order of time", async () => {
  const lags = fc.array(fc.nat(7), { minLength: 1, maxLength: 200, size: "max" });
  await fc.assert(
    fc.asyncProperty(lags, async (lags) => {
      const events = lags.map((lag, at) => [10 + at - lag, String(at)]), found = [];
      await readTrace(Buffer.concat(events.map(([time, name]) => instant(time, text(23, name)))), {
        window: 8,
        onEvent: ({ timestamp, name }) => found.push([timestamp, name]),
      });
      assert.deepEqual(found, events.sort(([a], [b]) => a - b));
    }),
    SEED,
  );
});

Deno.test("a trace with too many clocks loses the oldest, and counts them", async () => {
  const clock = (id) => bytesField(1, intField(1, id), intField(2, 0));
  const ids = Array.from({ length: 300 }, (_, at) => 1000 + at), names = [];
  const { stats } = await readTrace(
    Buffer.concat([
      ...ids.map((id) => packet(bytesField(6, clock(6), clock(id)))),
      ...ids.map((id) =>
        packet(intField(8, id), intField(58, id), bytesField(11, intField(9, 3), text(23, `${id}`)))
      ),
    ]),
    { onEvent: ({ name }) => names.push(Number(name)) },
  );
  assert.ok(stats.evicted > 0);
  assert.deepEqual(names, ids.slice(stats.evicted));
});

Deno.test("no event that waits to be sorted keeps its piece of the input alive, nor a span's end", async () => {
  const app = category("app"), found = [];
  const { bytes } = await recordBytes(() =>
    app.span("Span", () => app.scope("Slice", () => {}, { a: 1 }))
  );
  await readTrace(bytes, {
    onEvent: ({ name, buffer }) => found.push([name, buffer.buffer === bytes.buffer]),
  });
  const names = ["Span", "→ Slice", "Slice", "Slice", "Span"];
  assert.deepEqual(found, names.map((name) => [name, false]));
});
