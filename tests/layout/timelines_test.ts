/** Each kind of destination, with spans that are still running. */

import { category } from "../../mod.ts";
import { SubitoTracerProvider } from "../../src/otel/mod.ts";
import {
  assert,
  openHealthy,
  record,
  recordBytes,
  resultOf,
  sleep,
  spawn,
  startProgram,
  tempFolder,
  until,
} from "../support/mod.ts";

const app = category("app"), tracer = new SubitoTracerProvider().getTracer("tracer");
const OPEN = "select name, dur < 0 from slice where category != 'subito' order by ts";

for (const where of ["a ring", "a file"]) {
  Deno.test(`in ${where}, a span is there while it runs, and ends under its last name`, async () => {
    using folder = tempFolder();
    const trace = await record(async (session) => {
      const span = tracer.startSpan("GET");
      for (const name of ["GET", "GET /slow"]) {
        span.updateName(name);
        await sleep(250);
        assert.deepEqual((await openHealthy(await session.snapshot())).rows(OPEN), [[name, 1]]);
      }
      span.updateName("GET /slow/:id").end();
    }, where === "a file" ? { file: folder.file("t.pftrace") } : {});
    assert.deepEqual(trace.rows(OPEN), [["GET /slow/:id", 0]]);
  });
}

async function outliveParent(session) {
  const gate = Promise.withResolvers();
  let child;
  await app.span("Parent", async () => {
    child = app.span("Child", () => app.span("Grandchild", () => gate.promise), { kept: 1 });
    await session.flush();
  });
  await session.flush();
  gate.resolve();
  await child;
}

Deno.test("through a pipe, a child that outlives its parent is one slice in its request", async () => {
  using folder = tempFolder();
  const pipe = folder.file("pipe"), copy = folder.file("t.pftrace");
  await spawn("mkfifo", [pipe]).done;
  await using reader = spawn("cp", [pipe, copy]);
  await recordBytes(outliveParent, { file: pipe });
  await reader.done;
  const trace = await openHealthy(copy);
  assert.deepEqual(trace.rows(OPEN), [["Parent", 0], ["Child", 0], ["Grandchild", 0]]);
  assert.deepEqual(trace.arrows(), [["Parent", "Child"], ["Child", "Grandchild"]]);
  assert.deepEqual(
    trace.column("select distinct t.name from slice join track t on track_id = t.id"),
    ["request 1"],
  );
});

Deno.test("an interceptor gets spans as begins and ends in order of time, and nothing of the layout", async () => {
  const events = [];
  await recordBytes(async (session) => {
    await outliveParent(session);
    await app.span("Short", () => app.scope("Slice", () => {}));
  }, { interceptors: [{ event: (event) => events.push(event) }] });
  assert.deepEqual(events.map(({ type, name }) => `${type} ${name}`), [
    ...["Parent", "Child", "Grandchild"].map((name) => `begin ${name}`),
    ...["Parent", "Grandchild", "Child"].map((name) => `end ${name}`),
    ...["begin Short", "begin Slice", "end Slice", "end Short"],
  ]);
  const { args, track } = events.findLast(({ name }) => name === "Child");
  assert.deepEqual([args, track.thread.name], [{ kept: 1 }, "main"]);
});

Deno.test("after SIGKILL the file has the spans that were open, and those that had ended in them", async () => {
  using folder = tempFolder();
  await using child = startProgram(
    folder,
    `const app = category("app");
    await startTracing({ file: "t.pftrace" });
    await app.span("Done", () => {});
    await app.span("Request", async (span) => {
      await app.span("Auth", () => sleep(300));
      await app.span("Query", () => { console.log("hangs"); for (;;); }, { sql: "SELECT 1" });
    });`,
  );
  await child.printed("hangs");
  await until(() => Deno.readTextFileSync(folder.file("t.pftrace")).includes("SELECT 1"));
  child.kill("SIGKILL");
  await child.done;
  const trace = await openHealthy(folder.file("t.pftrace"));
  assert.deepEqual(trace.rows(OPEN), [["Done", 0], ["Request", 1], ["Auth", 0], ["Query", 1]]);
  assert.deepEqual(trace.args("Query"), { sql: "SELECT 1" });
});

Deno.test("a root that never ends does not keep its 400,000 children in a small heap", async () => {
  using folder = tempFolder();
  const { dropped } = await resultOf(
    folder,
    `const app = category("app"), session = await startTracing({ file: "t.pftrace", whenFull: "stall" });
    app.span("Forever", async () => {
      for (let i = 0; i < 400_000; i++) await app.span("Step", () => {});
      console.log(JSON.stringify((await session.stop()).stats));
    });`,
    { flags: ["-A", "--v8-flags=--max-old-space-size=48"] },
  );
  const trace = await openHealthy(folder.file("t.pftrace"));
  assert.deepEqual(
    [dropped, ...trace.rows("select name, count(*) from slice where dur != 0 group by 1")],
    [0, ["Forever", 1], ["Step", 400_000]],
  );
});
