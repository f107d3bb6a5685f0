import * as fc from "npm:fast-check@5.0.1";
import { category, startTracing } from "../../mod.ts";
import { assert, record, SEED } from "../support/mod.ts";

const app = category("app");
const value = fc.oneof(
  fc.double({ noNaN: true }),
  fc.maxSafeInteger(),
  fc.integer(),
  fc.boolean(),
  fc.string({ unit: "grapheme", minLength: 1 }),
  fc.nat(1100).map((length) => "é".repeat(length % 3) + "x".repeat(length + 1)),
);
/** A nested value takes all of an event's arguments by way of the heap. */
const withNested = (args) => ({ ...args, nested: [1] });
const argumentSets = fc.dictionary(fc.constantFrom("a", "b", "c", "d", "e"), value, { minKeys: 1 });

Deno.test("arguments are the same whether they are written in place or by way of the heap", async () => {
  const samples = await fc.sample(argumentSets, { ...SEED, numRuns: 500 });
  const trace = await record(async () => {
    for (const args of samples) {
      for (const given of [withNested(args), args]) app.scope("Slice", () => {}, given);
      for (const given of [withNested(args), args]) await app.span("Span", () => {}, given);
    }
  });
  const shown = trace.column(
    `select group_concat(key || '=' || coalesce(display_value, ''), ' ' order by key)
    from slice s join args using (arg_set_id) where key like 'debug._' group by s.id order by ts`,
  );
  assert.equal(shown.length, 4 * samples.length);
  for (const [index, text] of shown.entries()) assert.equal(text, shown[index - index % 4]);
});

Deno.test("arguments in place stay whole before a name of any length, wherever a chunk ends", async () => {
  const sizes = await fc.sample(fc.tuple(fc.nat(300), fc.nat(4000)), { ...SEED, numRuns: 600 });
  const events = sizes.map(([text, name]) => ["n".repeat(name + 1), "t".repeat(text + 1)]);
  const trace = await record(() => {
    for (const [name, text] of events) app.instant(name, { text }, { dynamicName: true });
  });
  assert.deepEqual(
    trace.rows("select name, extract_arg(arg_set_id, 'debug.text') from slice order by id"),
    events,
  );
});

Deno.test("a function for the arguments is called once for each session that keeps them", async () => {
  let calls = 0, other;
  const trace = await record(async () => {
    other = await startTracing();
    app.instant("Both", () => ({ call: ++calls }));
    await other.stop();
    app.instant("One", () => ({ call: ++calls }));
  });
  assert.equal(calls, 3);
  assert.deepEqual(trace.column("select int_value from args where key = 'debug.call'"), [1, 3]);
});
