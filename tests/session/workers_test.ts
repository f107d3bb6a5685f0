import { Worker as NodeWorker } from "node:worker_threads";
import { category, tracingHandle } from "../../mod.ts";
import {
  assert,
  moduleUrl,
  openHealthy,
  program,
  record,
  runProgram,
  startWorker,
  tempFolder,
  until,
} from "../support/mod.ts";

Deno.test("main and three Workers, one of which never yields, give exact counts", async () => {
  const shared = new Int32Array(new SharedArrayBuffer(16));
  const WORK = `
    const app = category("app");
    for (let i = 0; i < 10000; i++) app.scope("Outer", () => app.scope("Inner", () => {}, { i }));
    app.counter("Done", 1);`;
  // It joins before the session, and sees it start and stop without its event loop.
  using spinning = startWorker(
    "spinning",
    `
    postMessage(0);
    while (!category("app").enabled);
    ${WORK}
    app.begin("Stuck");
    Atomics.store(data, 0, 1);
    while (app.enabled);
    Atomics.store(data, 1, 1);`,
    shared,
  );
  await spinning.next();
  const trace = await record(async () => {
    using web = startWorker("web", `${WORK} postMessage(0);`);
    const node = new NodeWorker(
      moduleUrl(
        program(
          `import { workerData } from "node:worker_threads"; joinTracing(workerData, { name: "node" }); ${WORK}`,
        ),
      ),
      { workerData: tracingHandle() },
    );
    new Function("category", WORK)(category);
    await Promise.all([
      web.next(),
      new Promise((resolve) => node.on("exit", resolve)),
      until(() => Atomics.load(shared, 0)),
    ]);
  });
  await until(() => Atomics.load(shared, 1));
  assert.deepEqual(
    trace.rows(
      `select thread.name, count(*), sum(extract_arg(s.arg_set_id, 'debug.i')) from slice s join slice p on s.parent_id = p.id
      join thread_track t on s.track_id = t.id join thread using (utid) where s.name = 'Inner' and p.name = 'Outer' group by utid order by 1`,
    ),
    ["main", "node", "spinning", "web"].map((name) => [name, 10_000, 49_995_000]),
  );
  assert.deepEqual(trace.rows("select count(*), sum(dur = -1) from slice"), [[80_001, 1]]);
  assert.equal(trace.value("select sum(value) from counter"), 4);
});

const PING_PONG = `
  const app = category("app");
  for (let turn = side; turn < 4000; turn += 2) {
    while (Atomics.load(word, 0) !== turn) Atomics.wait(word, 0, turn - 1, 1);
    app.instant("Turn", { turn });
    Atomics.store(word, 0, turn + 1);
    Atomics.notify(word, 0);
  }`;

for (
  const [clocks, flags, permissions] of [
    ["the FFI clock", ["-A"], undefined],
    ["the portable clock", ["-RW"], undefined],
    ["both clocks", ["-A", "--unstable-worker-options"], { read: true, ffi: false }],
  ]
) {
  Deno.test(`with ${clocks}, no effect shows more than 10 µs before its cause`, async () => {
    using folder = tempFolder();
    folder.write(
      "worker.js",
      program(
        `onmessage = ({ data: { handle, word } }) => { joinTracing(handle); const side = 1; postMessage(0); ${PING_PONG}; postMessage(0); close() }`,
      ),
    );
    const { stderr } = await runProgram(
      folder,
      `
      const session = await startTracing({ file: "t.pftrace" }), word = new Int32Array(new SharedArrayBuffer(4)), side = 0;
      await sleep(100);
      const worker = new Worker(new URL("worker.js", import.meta.url), { type: "module", deno: ${
        JSON.stringify(permissions && { permissions })
      } });
      worker.postMessage({ handle: tracingHandle(), word });
      await new Promise((resolve) => worker.onmessage = resolve);
      ${PING_PONG}
      await new Promise((resolve) => worker.onmessage = resolve);
      await session.stop();`,
      { flags },
    );
    assert.equal(stderr, "");
    const times = (await openHealthy(folder.file("t.pftrace"))).column(
      "select ts from slice order by extract_arg(arg_set_id, 'debug.turn')",
    );
    assert.equal(times.length, 4000);
    assert.ok(times.every((time, turn) => turn === 0 || time > times[turn - 1] - 10_000));
  });
}

Deno.test("a thread that has joined cannot start sessions of its own", async () => {
  using worker = startWorker(
    "worker",
    `postMessage(await startTracing().catch((error) => error.message));`,
  );
  assert.match(await worker.next(), /on a thread that has joined another/);
});
