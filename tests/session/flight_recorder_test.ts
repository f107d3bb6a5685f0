import * as fc from "npm:fast-check@5.0.1";
import { category, counterTrack, startTracing, traceTime, track, trigger } from "../../mod.ts";
import {
  assert,
  openHealthy,
  recordBytes,
  resultOf,
  SEED,
  sleep,
  startWorker,
  tempFolder,
  until,
} from "../support/mod.ts";

const app = category("app");
const configWith = (triggerMode, settings, more = {}) => ({
  buffers: [{ sizeKb: 1024 }],
  dataSources: [{ config: { name: "track_event" } }],
  triggerConfig: { triggerMode, triggers: [{ name: "go", ...settings }], ...more },
});
const namesIn = async (bytes) => (await openHealthy(bytes)).names();

Deno.test("the events of a wrapped ring and those that it has overwritten add up", async () => {
  const { bytes, stats } = await recordBytes(() => {
    for (const name of ["Outer", "Inner"]) app.begin(name);
    for (let i = 0; i < 50_000; i++) app.scope("Filler", () => {});
    app.end();
    app.end();
  }, { bufferKb: 256 });
  const slices = (await openHealthy(bytes)).names().length;
  assert.ok(slices < 50_000);
  assert.equal(stats.overwritten, 2 * (50_002 - slices));
});

Deno.test("a ring keeps its time while it gives up slices that are under a span", async () => {
  const times = [];
  const { bytes, stats } = await recordBytes(() =>
    app.span("Request", () => {
      for (let i = 0; i < 50_000; i++) app.scope("Filler", () => {});
      times.push(traceTime());
      app.begin("Long");
      times.push(traceTime());
      for (let i = 0; i < 50_000; i++) app.scope("Filler", () => {});
      times.push(traceTime());
      app.end();
      times.push(traceTime());
    }), { bufferKb: 256 });
  assert.ok(stats.overwritten > 100_000);
  const [[begin, end]] = (await openHealthy(bytes)).rows(
    "select ts, ts + dur from slice where name = 'Long'",
  );
  const inOrder = [times[0], begin, times[1], times[2], end, times[3]];
  assert.deepEqual(inOrder, inOrder.toSorted((a, b) => a - b));
});

Deno.test("a ring that has wrapped a thousand times still names every event, track and open slice", async () => {
  using worker = startWorker(
    "quiet",
    `
    const app = category("app"), disk = subito.track("Disk");
    while (await next()) { app.instant("Rare", { key: 1 }, { track: disk }); app.instant("Rare"); postMessage(0); }`,
  );
  const total = counterTrack("Total", { incremental: true }), times = [];
  const { bytes, stats } = await recordBytes(async (session) => {
    worker.post(1);
    await worker.next();
    await session.flush();
    times.push(traceTime());
    app.begin("Long", { kept: true });
    for (let i = 0; i < 1_300_000; i++) {
      app.scope("Filler", () => {});
      if (i % 100 === 0) app.counter(total, 1);
    }
    app.end();
    times.push(traceTime());
    await session.flush();
    worker.post(1);
    await worker.next();
  }, { bufferKb: 32 });
  const trace = await openHealthy(bytes);
  assert.ok(stats.packets * 13 > 1000 * bytes.length && bytes.length < 35 << 10);
  assert.deepEqual(
    trace.rows(
      `select s.name, depth, coalesce(t.name, thread.name) from slice s join track t on track_id = t.id
      left join thread_track tt on tt.id = t.id left join thread using (utid) group by 1, 2, 3`,
    ),
    [["Filler", 1, "main"], ["Long", 0, "main"], ["Rare", 0, "Disk"], ["Rare", 0, "quiet"]],
  );
  assert.deepEqual([
    trace.args("Long"),
    trace.args("Rare"),
    trace.value("select max(value) from counter"),
  ], [{ kept: 1 }, { key: 1 }, 13_000]);
  assert.equal(
    trace.value(
      `select ts > ${times[0]} and ts + dur < ${
        times[1]
      } and dur > 0 from slice where name = 'Long'`,
    ),
    1,
  );
});

Deno.test("whatever is recorded, a ring holds the end of the whole trace and its open slices", async () => {
  const steps = fc.array(
    fc.tuple(fc.constantFrom("begin", "end", "instant"), fc.nat(2), fc.nat(30), fc.nat(200)),
    { minLength: 300, maxLength: 2000, size: "max" },
  );
  const SLICES =
    "select ts, dur, s.name, depth, t.name, length(extract_arg(arg_set_id, 'debug.text')) from slice s join track t on track_id = t.id order by ts";
  await fc.assert(
    fc.asyncProperty(steps, fc.integer({ min: 2, max: 24 }), async (steps, bufferKb) => {
      const clearing = {
        buffers: [{ sizeKb: bufferKb }],
        dataSources: [{ config: { name: "track_event" } }],
        incrementalStateConfig: { clearPeriodMs: 1 },
      };
      const whole = await startTracing(), ring = await startTracing({ config: clearing });
      let timestamp = traceTime();
      for (const [kind, place, name, size] of steps) {
        const options = {
          track: place === 0 ? undefined : track(`t${place}`),
          timestamp: ++timestamp,
        };
        if (kind === "end") app.end(undefined, options);
        else app[kind](`n${name}`, { text: "x".repeat(size) }, options);
      }
      const [all, kept] = await Promise.all(
        [whole, ring].map(async (session) =>
          (await openHealthy((await session.stop()).bytes)).rows(SLICES)
        ),
      );
      const from = Math.min(...kept.filter(([, dur]) => dur >= 0).map(([ts, dur]) => ts + dur));
      assert.deepEqual(kept, all.filter(([ts, dur]) => dur < 0 || ts + dur >= from));
    }),
    { ...SEED, numRuns: 15 },
  );
});

Deno.test("a stop trigger from a Worker keeps what came before it and during its delay", async () => {
  const session = await startTracing({ config: configWith("STOP_TRACING", { stopDelayMs: 1500 }) });
  app.instant("Before");
  trigger("another");
  using worker = startWorker("worker", `subito.trigger("go"); postMessage(0);`);
  await worker.next();
  app.instant("After");
  assert.deepEqual(await namesIn((await session.stopped()).bytes), ["Before", "go", "After"]);
});

Deno.test("a start trigger begins the recording", async () => {
  const session = await startTracing({ config: configWith("START_TRACING") });
  app.instant("Before");
  trigger("go");
  await until(() => app.enabled);
  app.instant("After");
  assert.deepEqual(await namesIn((await session.stop()).bytes), ["go", "After"]);
});

Deno.test("a snapshot trigger leaves the session running, up to its daily limit", async () => {
  const snapshots = [];
  const config = configWith("CLONE_SNAPSHOT", { maxPer_24H: 2 });
  await recordBytes(async () => {
    for (const count of [1, 2, 2]) {
      app.instant("Event");
      trigger("go");
      await until(() => snapshots.length === count);
    }
  }, { config, onSnapshot: (bytes, name) => snapshots.push([name, bytes]) });
  assert.deepEqual(
    await Promise.all(
      snapshots.map(async ([name, bytes]) => [name, (await openHealthy(bytes)).count("Event")]),
    ),
    [["go", 1], ["go", 2]],
  );
  await assert.rejects(startTracing({ config }), /needs "onSnapshot" or "file"/);
});

Deno.test("without a callback, snapshots go to numbered files", async () => {
  using folder = tempFolder();
  const file = folder.file("t.pftrace"),
    config = configWith("STOP_TRACING", { stopDelayMs: 60_000 }, {
      useCloneSnapshotIfAvailable: true,
    });
  await recordBytes(() => {
    app.instant("Event");
    trigger("go");
  }, { file, config });
  assert.equal((await openHealthy(`${file}.0`)).count("Event"), 1);
});

Deno.test("a session whose trigger never fires, or is always skipped, ends empty at its timeout", async () => {
  const session = await startTracing({
    config: configWith("STOP_TRACING", { skipProbability: 1 }, { triggerTimeoutMs: 200 }),
  });
  app.instant("Event");
  trigger("go");
  assert.deepEqual(await namesIn((await session.stopped()).bytes), []);
});

Deno.test("bufferMs makes the ring give up old events", async () => {
  const { bytes } = await recordBytes(async (session) => {
    app.instant("Old");
    await until(
      async () => {
        await sleep(100);
        return (await namesIn(await session.snapshot())).length === 0;
      },
    );
    app.instant("Old");
  }, { bufferMs: 500 });
  assert.deepEqual(await namesIn(bytes), ["Old"]);
});

Deno.test("snapshots find a relative file after the app has changed its working folder", async () => {
  using folder = tempFolder();
  Deno.mkdirSync(folder.file("inner"));
  await resultOf(
    folder,
    `const streamed = await startTracing({ file: "streamed.pftrace" });
    const ring = await startTracing({
      file: "ring.pftrace",
      config: {
        buffers: [{ sizeKb: 1024 }],
        dataSources: [{ config: { name: "track_event" } }],
        triggerConfig: { triggerMode: "CLONE_SNAPSHOT", triggers: [{ name: "incident" }] },
      },
    });
    Deno.chdir("inner");
    category("app").instant("Moved");
    Deno.writeFileSync("../copy.pftrace", await streamed.snapshot());
    subito.trigger("incident");
    const hasSnapshot = (path) => Deno.readDirSync(path).some(({ name }) => name === "ring.pftrace.0");
    while (![".", ".."].some(hasSnapshot)) await sleep(10);
    await ring.stop();
    console.log(0);`,
    { flags: ["--allow-write=.", "--allow-read"] },
  );
  for (const name of ["copy.pftrace", "ring.pftrace.0"]) {
    assert.ok((await openHealthy(folder.file(name))).names().includes("Moved"));
  }
});
