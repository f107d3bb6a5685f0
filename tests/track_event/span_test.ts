import { AsyncLocalStorage } from "node:async_hooks";
import * as fc from "npm:fast-check@5.0.1";
import { category, startTracing } from "../../mod.ts";
import { assert, openHealthy, record, SEED, sleep, tempFolder } from "../support/mod.ts";

const app = category("app");
const PARENTS =
  "select s.name, p.name from slice s left join slice p on s.parent_id = p.id order by s.ts";

Deno.test("children nest under their parent across await", async () => {
  const trace = await record(async () => {
    const result = await app.span("Request", async (span) => {
      await sleep(1);
      await app.span("Query", () => app.span("Connect", () => sleep(1)));
      await app.span("Render", () => {});
      span.set("status", 404).set("status", 200);
      return "body";
    }, { path: "/" });
    assert.equal(result, "body");
  });
  assert.deepEqual(trace.rows(PARENTS), [["Request", null], ["Query", "Request"], [
    "Connect",
    "Query",
  ], ["Render", "Request"]]);
  assert.deepEqual(trace.args("Request"), { path: "/", status: 200 });
});

Deno.test("1,000 concurrent requests each keep their children, on lanes that are reused", async () => {
  const wave = () =>
    Promise.all(Array.from({ length: 1000 }, (_, id) =>
      app.span("Request", async () => {
        await app.span("Step", () => sleep(id % 7), { id });
        await app.span("Step", () => sleep(id % 3), { id });
      }, { id })));
  const trace = await record(async () => (await wave(), await wave()));
  assert.equal(
    trace.value(
      `select count(*) from slice s join slice p on s.parent_id = p.id where s.depth = 1 and s.dur >= 0
      and extract_arg(s.arg_set_id, 'debug.id') = extract_arg(p.arg_set_id, 'debug.id')`,
    ),
    4000,
  );
  // Perfetto UI shows tracks of one group as one track.
  assert.deepEqual(
    trace.rows(
      "select count(distinct track_id), count(distinct track_group_id), max(t.name) from slice join track t on track_id = t.id",
    ),
    [[1000, 1, "async"]],
  );
});

Deno.test("a child that overlaps its sibling takes a lane, with an arrow from the parent", async () => {
  const trace = await record(() =>
    app.span(
      "Parent",
      () => Promise.all([app.span("First", () => sleep(2)), app.span("Second", () => sleep(2))]),
    )
  );
  assert.deepEqual(trace.rows(PARENTS), [["Parent", null], ["First", "Parent"], ["Second", null]]);
  assert.deepEqual(
    trace.rows(
      "select a.name, b.name from flow join slice a on slice_out = a.id join slice b on slice_in = b.id",
    ),
    [["Parent", "Second"]],
  );
});

Deno.test("a rejection is recorded and passed on", async () => {
  const error = new Error("refused");
  const trace = await record(() =>
    assert.rejects(
      app.span("Fails", () => sleep(1).then(() => Promise.reject(error))),
      (thrown) => thrown === error,
    )
  );
  assert.equal(trace.args("Fails")["error.message"], "refused");
  assert.equal(trace.args("Fails", "span.").status_code, 2);
});

async function outliveParent(session) {
  const gate = Promise.withResolvers();
  let child;
  await app.span("Parent", async () => {
    child = app.span("Child", () => app.span("Grandchild", () => gate.promise), { kept: 1 });
    await session.flush();
  });
  app.instant("Parent has ended");
  gate.resolve();
  await child;
}

for (const where of ["memory", "a file"]) {
  Deno.test(`a child that outlives its parent stays one slice in ${where}`, async () => {
    using folder = tempFolder();
    const trace = await record(
      outliveParent,
      where === "memory" ? {} : { file: folder.file("t.pftrace") },
    );
    assert.deepEqual(trace.rows(PARENTS), [["Parent", null], ["Child", null], [
      "Grandchild",
      "Child",
    ], ["Parent has ended", null]]);
    assert.deepEqual(trace.column("select name from slice order by ts + dur"), [
      "Parent",
      "Parent has ended",
      "Grandchild",
      "Child",
    ]);
    assert.deepEqual(trace.args("Child"), { kept: 1 });
  });
}

Deno.test("where its begin cannot be amended, it goes on as a second slice", async () => {
  using folder = tempFolder();
  const config = `write_into_file: true compression_type: COMPRESSION_TYPE_DEFLATE
    buffers { size_kb: 64 } data_sources { config { name: "track_event" } }`;
  const trace = await record(outliveParent, { file: folder.file("t.pftrace"), config });
  assert.deepEqual(trace.rows("select name, depth from slice where dur > 0 order by ts, depth"), [
    ["Parent", 0],
    ["Child", 1],
    ["Grandchild", 2],
    ["Child", 0],
    ["Grandchild", 1],
  ]);
});

Deno.test("a span across the start or the end of a session leaves no unmatched end", async () => {
  const gate = Promise.withResolvers(), first = await startTracing();
  const span = app.span("Across", () => gate.promise.then(() => app.span("Child", () => {})));
  const firstTrace = await openHealthy((await first.stop()).bytes);
  const secondTrace = await record(() => (gate.resolve(), span));
  assert.deepEqual(firstTrace.rows("select name, dur from slice"), [["Across", -1]]);
  assert.deepEqual(secondTrace.names(), ["Child"]);
});

Deno.test("in any tree of spans that end in any order, each begins and ends when it did", async () => {
  const { tree } = fc.letrec((tie) => ({
    tree: fc.record({
      ticks: fc.nat(12),
      isAwaited: fc.boolean(),
      children: fc.oneof({ maxDepth: 4 }, fc.constant([]), fc.array(tie("tree"), { maxLength: 4 })),
    }),
  }));
  const begun = [], ended = [], running = [];
  function run({ ticks, children }) {
    const name = `s${begun.length}`;
    begun.push(name);
    const span = app.span(name, async () => {
      for (const child of children) {
        if (running.push(run(child)) && child.isAwaited) await running.at(-1);
      }
      for (let tick = 0; tick < ticks; tick++) await null;
      ended.push(name);
    });
    return span;
  }
  const trace = await record(async () => {
    for (const root of await fc.sample(tree, { ...SEED, numRuns: 200 })) await run(root);
    await sleep(1);
  });
  assert.deepEqual(trace.column("select name from slice order by ts"), begun);
  assert.deepEqual(trace.column("select name from slice order by ts + dur"), ended);
});

Deno.test("the app's own AsyncLocalStorage behaves as it does untraced", async () => {
  const storage = new AsyncLocalStorage(), seen = [];
  const trace = await record(() =>
    storage.run("outer", async () => {
      await category("app").span("Parent", async () => {
        await category("app").span("Sets", () => storage.enterWith("inner"));
        seen.push(storage.getStore());
        await storage.run("nested", () =>
          category("app").span("Child", () => seen.push(storage.getStore())));
      });
    })
  );
  assert.deepEqual(seen, ["inner", "nested"]);
  assert.deepEqual(trace.column("select depth from slice order by ts"), [0, 1, 1]);
});
