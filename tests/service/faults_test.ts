import {
  assert,
  deno,
  openHealthy,
  openTrace,
  program,
  resultOf,
  runProgram,
  spawn,
  tempFolder,
} from "../support/mod.ts";

/** Lets a program reach the service's Worker. */
const CATCH_SERVICE = `
  let service;
  const { postMessage } = Worker.prototype;
  Worker.prototype.postMessage = function (...args) { service = this; postMessage.apply(this, args); };`;

/** Makes the service hold the writers back, by giving it a pipe that is not read until `unblock()`. */
const BLOCKED_SERVICE = `
  new Deno.Command("mkfifo", { args: ["pipe"] }).outputSync();
  const opening = Deno.open("pipe"), session = await startTracing({ file: "pipe", whenFull }), pipe = await opening;
  let copying;
  const unblock = () => copying = Deno.writeFile("t.pftrace", pipe.readable);`;

for (const whenFull of ["drop", "stall-then-drop"]) {
  Deno.test(`under "${whenFull}", recorded and dropped add up, and nothing is mispaired after a gap`, async () => {
    using folder = tempFolder();
    const { stdout, stderr } = await runProgram(
      folder,
      `const whenFull = "${whenFull}"; ${BLOCKED_SERVICE}
      const app = category("app"), named = (i) => "n" + i % 100;
      let emitted = 0;
      const burst = (count) => {
        for (let i = 0; i < count; i++) {
          emitted += 7;
          app.begin(named(i), { i });
          app.scope("Inner", () => app.instant("Tick"));
          app.begin("Shared", { i }, { track: 1 });
          app.end({ j: i }, { track: 1 });
          app.end({ j: i });
        }
      };
      // The service keeps some megabytes for the pipe before it makes anyone wait.
      for (let i = 0; i < 70; i++) app.instant("Ballast", { text: "x".repeat(100000) });
      emitted += 70;
      app.begin("Ends in the gap");
      const gate = Promise.withResolvers(), span = app.span("Span", () => gate.promise);
      burst(120000);
      app.end();
      gate.resolve();
      await span;
      app.begin("Begins in the gap");
      unblock();
      await session.flush();
      burst(1000);
      app.end();
      app.instant("Last");
      const { stats } = await session.stop();
      await copying;
      console.log(JSON.stringify({ ...stats, emitted: emitted + 7 }));`,
    );
    const { dropped, emitted } = JSON.parse(stdout),
      trace = await openTrace(folder.file("t.pftrace"));
    assert.ok(dropped > 0);
    assert.equal(
      trace.value("select sum(iif(dur = 0, 1, 2)) from slice where category = 'app'") + dropped,
      emitted,
    );
    assert.equal(
      trace.value(
        "select sum(extract_arg(arg_set_id, 'debug.count')) from slice where name = 'Events dropped'",
      ),
      dropped,
    );
    assert.equal(
      trace.value("select value from stats where name = 'traced_buf_trace_writer_packet_loss'"),
      dropped,
    );
    assert.deepEqual(trace.problems().filter((name) => !/packet_loss/.test(name)), []);
    assert.equal(trace.value("select count(*) from slice where name is null or dur < 0"), 0);
    assert.equal(
      trace.value(
        "select count(*) from slice where extract_arg(arg_set_id, 'debug.i') != extract_arg(arg_set_id, 'debug.j')",
      ),
      0,
    );
    assert.deepEqual(
      trace.rows(
        "select name, depth from slice where name in ('Span', 'Last') or name like '%gap' order by ts",
      ),
      [["Ends in the gap", 0], ["Span", 0], ["Last", 0]],
    );
    assert.equal(stderr.match(/events were dropped/g).length, 1);
  });
}

Deno.test('under "stall", a service that is blocked for longer than a second loses nothing', async () => {
  using folder = tempFolder();
  const { dropped } = await resultOf(
    folder,
    `
    new Deno.Command("mkfifo", { args: ["pipe"] }).outputSync();
    const reader = new Deno.Command("sh", { args: ["-c", "exec < pipe; sleep 2; cat > t.pftrace"] }).spawn();
    const session = await startTracing({ file: "pipe", whenFull: "stall" });
    for (let i = 0; i < 300; i++) category("app").instant("Large", { text: "x".repeat(100000) });
    console.log(JSON.stringify((await session.stop()).stats));
    await reader.status;`,
  );
  assert.deepEqual([dropped, (await openHealthy(folder.file("t.pftrace"))).count("Large")], [
    0,
    300,
  ]);
});

Deno.test("when the service dies, trace points go on, stop() gives the cause, and tracing can start again", async () => {
  using folder = tempFolder();
  const message = await resultOf(
    folder,
    `${CATCH_SERVICE}
    const app = category("app"), session = await startTracing({ file: "t.pftrace" });
    app.instant("Before");
    await session.flush();
    // That is no call, so the service throws.
    service.postMessage(null);
    for (let i = 0; i < 1e6; i++) app.scope("Work", () => {});
    const message = await session.stop().catch((error) => error.message);
    const second = await startTracing({ file: "second.pftrace" });
    app.instant("Again");
    await second.stop();
    console.log(JSON.stringify(message));`,
  );
  assert.match(message, /The tracing service has died/);
  assert.equal((await openTrace(folder.file("t.pftrace"))).count("Before"), 1);
  assert.deepEqual((await openHealthy(folder.file("second.pftrace"))).names(), ["Again"]);
});

Deno.test("when the service throws, stop() gives the cause, and tracing can start again", async () => {
  using folder = tempFolder();
  const module = folder.write(
    "bomb.js",
    `export const create = () => ({ event() { setTimeout(() => { throw new Error("boom"); }); } });`,
  );
  const [message, host] = await resultOf(
    folder,
    `import { TRAITS } from "@/src/interceptor/interceptor.ts";
    const session = await startTracing({ interceptors: [{ event() {}, [TRAITS]: { recipe: { module: "file://${module}" } } }] });
    category("app").instant("Event");
    const message = await session.stopped().catch((error) => error.message);
    console.log(JSON.stringify([message, (await (await startTracing()).stop()).stats.host]));`,
  );
  assert.deepEqual([message, host], ["The tracing service has died: boom", "worker"]);
});

Deno.test("when the file cannot grow, stop() gives the cause, the file opens, and interceptors get everything", async () => {
  using folder = tempFolder();
  const script = folder.write(
    "app.js",
    program(`
    Deno.addSignalListener("SIGXFSZ", () => {});
    let seen = 0;
    const session = await startTracing({ file: "t.pftrace", interceptors: [{ event: () => seen++ }] });
    for (let i = 0; i < 100000; i++) category("app").instant("Event", { i });
    console.log(await session.stop().catch((error) => error.message), seen);`),
  );
  await deno(["cache", "--no-config", script]).done;
  const { stdout } = await spawn("sh", [
    "-c",
    `ulimit -f 1000; exec "$0" run -A --no-config --no-code-cache app.js`,
    Deno.execPath(),
  ], { cwd: folder.path }).done;
  assert.match(stdout, /Cannot write the trace to t.pftrace: File too large.* 100000/);
  const [count, last] = (await openHealthy(folder.file("t.pftrace"))).rows(
    "select count(*), max(int_value) from args where key = 'debug.i'",
  )[0];
  assert.ok(count > 10_000 && count === last + 1);
});

Deno.test("a full disk is reported", { ignore: Deno.build.os !== "linux" }, async () => {
  using folder = tempFolder();
  const message = await resultOf(
    folder,
    `const session = await startTracing({ file: "/dev/full" });
    category("app").instant("Event");
    console.log(JSON.stringify(await session.stop().catch((error) => error.message)));`,
  );
  assert.match(message, /No space left on device/);
});

Deno.test("a snapshot that falls due while a session stops on a full disk harms no other session", {
  ignore: Deno.build.os !== "linux",
}, async () => {
  using folder = tempFolder();
  const [failure, snapshots, packets] = await resultOf(
    folder,
    `subito.dataSource({ name: "slow", stop: () => sleep(1000) });
    const other = await startTracing();
    let snapshots = 0;
    const session = await startTracing({
      file: "/dev/full",
      onSnapshot: () => snapshots++,
      config: {
        buffers: [{ sizeKb: 64 }],
        dataSources: [{ config: { name: "slow" } }],
        triggerConfig: { triggerMode: "CLONE_SNAPSHOT", triggers: [{ name: "go", stopDelayMs: 300 }] },
      },
    });
    subito.trigger("go");
    const failure = await session.stop().catch((error) => error.message);
    category("app").instant("Event");
    console.log(JSON.stringify([failure, snapshots, (await other.stop()).stats.packets]));`,
  );
  assert.match(failure, /^Cannot write the trace/);
  assert.deepEqual([snapshots, packets > 0], [1, true]);
});

Deno.test("Workers that are terminated, throw or spin leave their events and the slice they were in", async () => {
  using folder = tempFolder();
  folder.write(
    "worker.js",
    program(`onmessage = ({ data }) => {
    joinTracing(data, { name });
    category("app").scope("Done", () => {});
    category("app").begin("Stuck");
    postMessage(0);
    if (name === "throws") throw new Error("worker");
    while (name === "spins");
  };`),
  );
  await runProgram(
    folder,
    `const session = await startTracing({ file: "t.pftrace" });
    for (const name of ["terminated", "throws", "spins"]) {
      const worker = new Worker(new URL("worker.js", import.meta.url), { type: "module", name });
      worker.onerror = (event) => event.preventDefault();
      worker.postMessage(tracingHandle());
      await new Promise((resolve) => worker.onmessage = resolve);
      if (name === "terminated") worker.terminate();
    }
    await session.stop();
    Deno.exit();`,
  );
  assert.deepEqual(
    (await openHealthy(folder.file("t.pftrace"))).rows(
      `select thread.name, s.name, dur = -1 from slice s
      join thread_track t on track_id = t.id join thread using (utid) order by ts`,
    ),
    ["terminated", "throws", "spins"].flatMap((name) => [[name, "Done", 0], [name, "Stuck", 1]]),
  );
});

Deno.test("500 Workers in turn give back their chunks and writer ids", async () => {
  using folder = tempFolder();
  folder.write(
    "worker.js",
    program(
      `onmessage = ({ data }) => { joinTracing(data); category("app").begin("Job"); postMessage(0); };`,
    ),
  );
  // With three sessions they need 1,500 ids and chunks, and there are 1,023 and 1,024.
  const dropped = await resultOf(
    folder,
    `
    const sessions = await Promise.all([0, 1, 2].map((index) => startTracing({ file: index + ".pftrace" })));
    await Promise.all([0, 1].map(async () => {
      for (let i = 0; i < 250; i++) {
        const worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
        worker.postMessage(tracingHandle());
        await new Promise((resolve) => worker.onmessage = resolve);
        worker.terminate();
      }
    }));
    console.log(JSON.stringify(await Promise.all(sessions.map(async (session) => (await session.stop()).stats.dropped))));`,
  );
  assert.deepEqual(dropped, [0, 0, 0]);
  assert.equal(
    (await openHealthy(folder.file("2.pftrace"))).value(
      "select count(distinct track_id) from slice",
    ),
    500,
  );
});

Deno.test("a stack overflow inside trace points reaches the app as its own, and the trace stays readable", async () => {
  using folder = tempFolder();
  const outcomes = await resultOf(
    folder,
    `
    const app = category("app"), session = await startTracing({ file: "t.pftrace" }), outcomes = new Set();
    const nested = () => app.scope("Nested", nested, { a: [1] });
    // Each frame tries trace points on the way back, so they run out of stack at every possible place.
    let budget;
    function unwinding() {
      try { unwinding(); } catch (error) {
        if (budget-- > 0) { try { app.scope("Edge", () => app.instant("n" + budget), { text: "x".repeat(3000), a: { b: 1 } }); } catch {} }
        throw error;
      }
    }
    for (const run of [nested, unwinding, unwinding, nested]) {
      budget = 600;
      try { app.scope("Outer", run); } catch (error) { outcomes.add(error.name); }
      app.instant("After");
    }
    await session.stop();
    console.log(JSON.stringify([...outcomes]));`,
  );
  assert.deepEqual(outcomes, ["RangeError"]);
  const trace = await openTrace(folder.file("t.pftrace"));
  assert.deepEqual(trace.problems().filter((name) => !/packet_loss/.test(name)), []);
  assert.deepEqual(
    trace.rows("select name, count(*) from slice where depth = 0 and category = 'app' group by 1"),
    [["After", 4], ["Outer", 4]],
  );
  assert.equal(trace.value("select count(*) from slice where dur < 0 or name is null"), 0);
});

Deno.test("a recursion that overflows the stack leaves no slice open, wherever its frames end", async () => {
  using folder = tempFolder();
  for (let padding = 0; padding < 12; padding++) {
    await resultOf(
      folder,
      `const app = category("app"), session = await startTracing({ file: "t.pftrace" });
      const nested = () => app.scope("Nested", nested, { depth: 1 });
      for (let round = 0; round < 3; round++) {
        try { nested(...Array(${5 * padding})); } catch {}
        app.instant("After");
      }
      await session.stop();
      console.log(0);`,
    );
    const trace = await openTrace(folder.file("t.pftrace"));
    assert.deepEqual(trace.column("select depth from slice where name = 'After'"), [0, 0, 0]);
  }
});

Deno.test("garbage in shared memory costs its chunk, is counted, and leaves other sequences whole", async () => {
  using folder = tempFolder();
  const { corruptChunks } = await resultOf(
    folder,
    `
    const source = subito.dataSource({ name: "bystander" }), app = category("app");
    const session = await startTracing({ file: "t.pftrace", dataSources: ["bystander"] });
    const memory = new Uint8Array(tracingHandle().arbiters["in-process"].memory);
    const bystander = () => source.trace((context) => context.newPacket().begin(11).int(9, 3).string(23, "Bystander"));
    // The first page goes to the first writer.
    app.instant("Victim");
    bystander();
    memory.fill(0xff, 16, 200);
    for (let i = 0; i < 2000; i++) { app.instant("Near"); bystander(); }
    await session.flush();
    app.instant("Recovered");
    console.log(JSON.stringify((await session.stop()).stats));`,
  );
  const trace = await openTrace(folder.file("t.pftrace"));
  assert.ok(corruptChunks >= 1);
  assert.equal(
    trace.value("select value from stats where name = 'traced_buf_abi_violations'"),
    corruptChunks,
  );
  assert.deepEqual([
    trace.count("Bystander"),
    trace.count("Recovered"),
    trace.value("select count(*) from slice where name is null"),
  ], [2001, 1, 0]);
});

Deno.test("a million names, categories, tracks and spans that never end fit a small heap", async () => {
  using folder = tempFolder();
  const { packets, dropped } = await resultOf(
    folder,
    `
    const session = await startTracing({ file: "/dev/null", whenFull: "stall" }), app = category("app");
    for (let i = 0; i < 1e6; i++) {
      category("c" + i).instant("n" + i, undefined, { track: i });
      app.span("Never", () => new Promise(() => {}));
    }
    console.log(JSON.stringify((await session.stop()).stats));`,
    { flags: ["-A", "--v8-flags=--max-old-space-size=64"] },
  );
  assert.ok(packets > 2e6 && dropped === 0);
});
