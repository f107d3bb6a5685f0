import * as fc from "npm:fast-check@5.0.1";
import { exportTrace, otlpInterceptor } from "../../interceptors/otlp.ts";
import { category } from "../../mod.ts";
import { assert, IS_ANCHOR, openHealthy, recordBytes, SEED, tempFolder } from "../support/mod.ts";
import { startReceiver } from "../support/otlp_receiver.ts";

const app = category("app");

const { tree } = fc.letrec((tie) => ({
  tree: fc.record({
    ticks: fc.nat(12),
    isAwaited: fc.boolean(),
    fate: fc.constantFrom(...Array(12).fill("ends"), "fails", "fails", "hangs"),
    hasEvent: fc.boolean(),
    hasSlice: fc.boolean(),
    flushes: fc.nat(40).map((draw) => draw === 0),
    children: fc.oneof({ maxDepth: 4 }, fc.constant([]), fc.array(tie("tree"), { maxLength: 4 })),
  }),
}));

/** Runs random requests, five at a time, and returns what each span was. */
async function runRequests(session) {
  const spans = [], settling = [];
  function run({ ticks, fate, hasEvent, hasSlice, flushes, children }, parent) {
    const own = { name: `s${spans.length}`, parent: parent?.name, fate, hasSlice };
    const done = Promise.withResolvers();
    own.root = parent?.root ?? own.name;
    spans.push(own);
    settling.push(done.promise);
    app.span(own.name, async (span) => {
      for (const child of children) {
        const childIsDone = run(child, own);
        if (child.isAwaited) await childIsDone;
      }
      if (hasEvent) span.addEvent("event", { of: own.name });
      if (hasSlice) app.scope(`in ${own.name}`, () => app.instant("instant"));
      if (flushes) await session.flush();
      for (let tick = 0; tick < ticks; tick++) await null;
      if (fate === "hangs") await new Promise(() => done.resolve());
      if (fate === "fails") throw new Error(own.name);
    }, { n: spans.length }).catch(() => {}).then(done.resolve);
    return done.promise;
  }
  const roots = await fc.sample(tree, { ...SEED, numRuns: 200 });
  while (roots.length > 0) await Promise.all(roots.splice(0, 5).map((root) => run(root)));
  while (settling.length > 0) await settling.pop();
  return spans;
}

function assertWaterfalls(trace, spans) {
  const rows = trace.rows(`select s.name, s.ts - trace_start(), s.dur, p.name, t.track_group_id,
      extract_arg(s.arg_set_id, 'span.status')
    from slice s join track t on s.track_id = t.id left join slice p on s.parent_id = p.id
    where s.name glob 's[0-9]*' order by s.ts`);
  assert.deepEqual(rows.map(([name]) => name), spans.map(({ name }) => name));
  const arrows = new Set(trace.arrows().map(String)),
    expectedArrows = new Set(),
    requests = new Map();
  for (const [index, [name, start, duration, above, place, status]] of rows.entries()) {
    const { parent, root, fate, hasSlice } = spans[index];
    assert.deepEqual([duration < 0, status], [fate === "hangs", fate === "fails" ? "ERROR" : null]);
    if (above !== null) assert.equal(above, parent);
    else if (parent) expectedArrows.add(`${parent},${name}`);
    if (hasSlice) expectedArrows.add(`${name},in ${name}`);
    const request = requests.get(root) ?? { place, start, end: start };
    request.end = Math.max(request.end, duration < 0 ? Infinity : start + duration);
    requests.set(root, request);
    assert.equal(place, request.place, `${name} has left its request`);
  }
  assert.deepEqual(arrows, expectedArrows);
  assert.equal(
    trace.value(`select count(*) from flow join slice a on slice_out = a.id
      join slice b on slice_in = b.id where a.dur != 0 or a.ts > b.ts`),
    0,
  );
  for (const tenants of Map.groupBy(requests.values(), ({ place }) => place).values()) {
    assert.ok(tenants.every(({ start }, index) => index === 0 || start >= tenants[index - 1].end));
  }
  // This is the function by which Perfetto UI stacks the lanes of one place.
  for (
    const lanes of trace.column(
      "select group_concat(id) from track where name like 'request %' group by track_group_id",
    )
  ) {
    const top = trace.column(
      `select name from experimental_slice_layout('${lanes}') join slice using (id) where layout_depth = 0`,
    );
    const all = trace.column(
      `select name from slice where track_id in (${lanes}) and not ${IS_ANCHOR}`,
    );
    assert.deepEqual(all.filter((name) => requests.has(name) && !top.includes(name)), []);
  }
}

const FILE_CONFIG = `write_into_file: true compression_type: COMPRESSION_TYPE_DEFLATE
  buffers { size_kb: 64 } data_sources { config { name: "track_event" } }`;

for (const where of ["a ring", "a file", "a compressed file"]) {
  Deno.test(`in ${where}, spans that overlap, outlive, fail or hang stand as requests, and export as they did live`, async () => {
    using folder = tempFolder();
    await using receiver = startReceiver();
    const file = where === "a ring" ? undefined : folder.file("t.pftrace");
    let spans;
    const result = await recordBytes(async (session) => spans = await runRequests(session), {
      file,
      config: where === "a compressed file" ? FILE_CONFIG : undefined,
      interceptors: [otlpInterceptor({ url: receiver.url })],
    });
    const bytes = file ? Deno.readFileSync(file) : result.bytes;
    assert.ok(spans.length > 500);
    assertWaterfalls(await openHealthy(bytes), spans);

    const comparable = (exported) =>
      exported.map((span) =>
        span.attributes["subito.unfinished"] ? { ...span, endTimeUnixNano: 0 } : span
      )
        .sort((a, b) => a.spanId.localeCompare(b.spanId));
    const live = comparable(receiver.spans.splice(0));
    await exportTrace(bytes, { url: receiver.url });
    assert.deepEqual(comparable(receiver.spans), live);
    const names = new Map(live.map(({ spanId, name }) => [spanId, name]));
    const parents = new Map(live.map(({ name, parentSpanId }) => [name, names.get(parentSpanId)]));
    for (const { name, parent, hasSlice } of spans) {
      assert.deepEqual([parents.get(name), parents.get(`in ${name}`)], [
        parent,
        hasSlice ? name : undefined,
      ]);
    }
  });
}
