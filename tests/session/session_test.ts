import {
  category,
  joinTracing,
  startStartupTracing,
  startTracing,
  traceTime,
  tracingHandle,
} from "../../mod.ts";
import { assert, openHealthy, record, recordBytes, sleep, tempFolder } from "../support/mod.ts";

const app = category("app");
const namesIn = async (session) => (await openHealthy((await session.stop()).bytes)).names();

// First in the file, so that it runs before there is a service.
Deno.test("startup tracing records before the service exists, and a session adopts the events", async () => {
  startStartupTracing({ categories: { disabled: ["noise"] } });
  app.begin("Boot");
  for (let i = 0; i < 20_000; i++) app.instant("Early");
  const trace = await record(() => {
    category("noise").instant("Filtered");
    for (let i = 0; i < 20_000; i++) app.instant("Late");
    app.end();
  });
  assert.deepEqual(
    trace.rows(
      "select name, depth, count(*), min(dur) >= 0 from slice group by name order by min(ts)",
    ),
    [
      ["Boot", 0, 1, 1],
      ["Early", 1, 20_000, 1],
      ["Late", 1, 20_000, 1],
    ],
  );
});

Deno.test("startup tracing with too many data sources is refused, and leaves none running", () => {
  const dataSources = Array.from({ length: 40 }, (_, index) => `source${index}`);
  assert.throws(() => startStartupTracing({ dataSources }), /all sessions together can have 30/);
  startStartupTracing().abort();
});

Deno.test("a session with another filter adopts the events, and the slices that are open end", async () => {
  startStartupTracing();
  category("early").begin("Boot");
  const trace = await record(() => {
    category("early").end();
    category("early").instant("Filtered");
    app.instant("Late");
  }, { categories: { disabled: ["early"] } });
  assert.deepEqual(trace.rows("select name, depth, dur >= 0 from slice order by ts"), [[
    "Boot",
    0,
    1,
  ], ["Late", 0, 1]]);
});

Deno.test("an async span lasts across the session that takes over with another filter", async () => {
  startStartupTracing();
  const session = await app.span("Boot", async (span) => {
    const session = await startTracing({ categories: { disabled: ["other"] } });
    await app.span("Inside", () => span.set("ok", 1));
    return session;
  });
  await app.span("Later", () => {});
  const trace = await openHealthy((await session.stop()).bytes);
  assert.deepEqual(trace.rows("select name, dur >= 0 from slice order by ts"), [["Boot", 1], [
    "Inside",
    1,
  ], ["Later", 1]]);
  assert.deepEqual(trace.args("Boot"), { ok: 1 });
});

Deno.test("startup events are dropped after the timeout, or when aborted", async () => {
  startStartupTracing({ timeoutMs: 10 });
  app.instant("Lapsed");
  await sleep(50);
  assert.equal(app.enabled, false);
  const startup = startStartupTracing();
  app.instant("Aborted");
  startup.abort();
  assert.deepEqual((await record(() => app.instant("Kept"))).names(), ["Kept"]);
  await using _ = await startTracing();
  assert.throws(() => startStartupTracing(), /already recording/);
});

Deno.test("flush puts everything into the file, and a snapshot leaves the session running", async () => {
  using folder = tempFolder();
  for (const file of [undefined, folder.file("t.pftrace")]) {
    const session = await startTracing({ file });
    app.instant("First");
    await session.flush();
    if (file) assert.deepEqual((await openHealthy(file)).names(), ["First"]);
    app.instant("Second");
    assert.deepEqual((await openHealthy(await session.snapshot())).names(), ["First", "Second"]);
    app.instant("Third");
    const { bytes, stats } = await session.stop();
    assert.deepEqual((await openHealthy(file ?? bytes)).names(), ["First", "Second", "Third"]);
    assert.deepEqual([stats.bytes, stats.dropped, stats.host], [
      file ? Deno.statSync(file).size : bytes.length,
      0,
      "worker",
    ]);
  }
});

Deno.test("eight sessions run at once, each with its filter and its own call of a lazy function", async () => {
  const names = [..."abcdefgh"];
  const sessions = await Promise.all(
    names.map((name) => startTracing({ categories: { enabled: [name, "app"], disabled: ["*"] } })),
  );
  let calls = 0;
  app.instant("Shared", () => ({ call: ++calls }));
  assert.equal(calls, 8);
  for (const name of names) category(name).instant(name);
  const seen = [];
  for (const [index, session] of sessions.entries()) {
    const trace = await openHealthy((await session.stop()).bytes);
    assert.deepEqual(trace.names(), ["Shared", names[index]]);
    seen.push(trace.args("Shared").call);
  }
  assert.deepEqual(seen.sort(), [1, 2, 3, 4, 5, 6, 7, 8]);
});

Deno.test("a mistake in set-up names its cause, and leaves tracing usable", async () => {
  using folder = tempFolder();
  const mistakes = [
    [{ bufferkb: 1 }, /unknown option "bufferkb"; did you mean "bufferKb"/],
    [{ bufferKb: -1 }, /bufferKb must be an integer from 0/],
    [
      { whenFull: "block" },
      /whenFull must be one of "stall-then-drop", "stall", "drop", but is "block"/,
    ],
    [{ categories: { enable: [] } }, /did you mean "categories.enabled"/],
    [{ categories: { enabled: "a" } }, /categories.enabled must be an array of strings/],
    [{ interceptors: [() => {}] }, /array of interceptors/],
    [{ config: "", categories: {} }, /categories is shorthand for a config/],
    [{ socket: "/x" }, /needs backend: "system"/],
    [
      { file: folder.file("missing/t.pftrace") },
      /Cannot write the trace to .*missing.*No such file/,
    ],
    [{ file: folder.path }, /Cannot write the trace to .*[dD]irectory/],
    [
      { dataSources: Array.from({ length: 31 }, (_, i) => `s${i}`) },
      /all sessions together can have 30/,
    ],
    [null, /options must be an object/],
  ];
  for (const [options, pattern] of mistakes) await assert.rejects(startTracing(options), pattern);
  assert.throws(() => joinTracing({}), /did not come from tracingHandle/);
  assert.throws(
    () => joinTracing(JSON.parse(JSON.stringify(tracingHandle()))),
    /lost its shared memory/,
  );
  assert.throws(() => joinTracing({ ...tracingHandle(), subito: 0 }), /another version/);
  assert.throws(
    () => joinTracing({ ...tracingHandle(), processKey: 1 }),
    /already has a handle or sessions/,
  );
  joinTracing(tracingHandle());
  assert.deepEqual((await record(() => app.instant("Works"))).names(), ["Works"]);
});

Deno.test("a start that fails leaves an existing file as it was, and a file has one session at a time", async () => {
  using folder = tempFolder();
  const file = folder.write("t.pftrace", "precious");
  await assert.rejects(
    startTracing({ file, interceptors: [{ setup: () => assert.fail("refused") }] }),
    /refused/,
  );
  await assert.rejects(
    startTracing({ file, dataSources: Array.from({ length: 31 }, (_, i) => `s${i}`) }),
  );
  assert.equal(Deno.readTextFileSync(file), "precious");
  const trace = await record(async () => {
    app.instant("Kept");
    await assert.rejects(startTracing({ file }), /another session is writing it/);
  }, { file });
  assert.deepEqual(trace.names(), ["Kept"]);
});

Deno.test("a second stop gives the same result, and a stopped session records no more", async () => {
  const session = await startTracing();
  app.instant("Kept");
  const stopped = session.stopped();
  assert.equal(await session.stop(), await stopped);
  app.instant("Late");
  await session.flush();
  await assert.rejects(session.snapshot(), /has stopped/);
  assert.deepEqual(await namesIn(session), ["Kept"]);
});

Deno.test("a slice takes at most 31 bytes", async () => {
  const { bytes } = await recordBytes(() => {
    for (let i = 0; i < 100_000; i++) app.scope("Work", traceTime);
  });
  assert.equal((await openHealthy(bytes)).count("Work"), 100_000);
  assert.ok(bytes.length <= 31 * 100_000, `${bytes.length} bytes`);
});
