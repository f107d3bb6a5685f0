import { assert, resultOf, tempFolder } from "../support/mod.ts";
import { openProfile, spinner, withAttempts } from "./support.ts";

// Deno holds a Worker back for a second if it is made while an inspector session is connected.
Deno.test("no inspector session is connected while a Worker is made, and sampling goes on", () =>
  withAttempts(async () => {
    using folder = tempFolder();
    const found = await resultOf(
      folder,
      `import { Session } from "node:inspector";
      import { Worker as NodeWorker } from "node:worker_threads";
      ${spinner("before")} ${spinner("after")}
      const connected = new Set(), counts = [], { connect, disconnect } = Session.prototype;
      Session.prototype.connect = function () { connected.add(this); connect.call(this); };
      Session.prototype.disconnect = function () { connected.delete(this); disconnect.call(this); };
      const Original = Worker, url = new URL("data:text/javascript,"), seen = new Set();
      const options = { type: "module", get name() { seen.add(connected.size); return "w"; } };

      const session = await startTracing({ file: "t.pftrace", profile: true });
      before(30);
      for (const Class of [Worker, NodeWorker, class extends Worker {}]) {
        const worker = new Class(url, options);
        await sleep(0);
        counts.push([...seen, connected.size, worker instanceof Class]);
        seen.clear();
        worker.terminate();
      }
      try { new Worker(url, { type: "neither" }); } catch { await sleep(0); after(30); }
      await session.stop();
      while (connected.size > 0) await sleep(10);
      console.log(JSON.stringify([...counts, Worker === Original]));`,
    );
    assert.deepEqual(found, [[0, 1, true], [0, 1, true], [0, 1, true], true]);
    const { samplesOf } = await openProfile(folder.file("t.pftrace"));
    assert.ok(samplesOf("before") > 0 && samplesOf("after") > 0);
  }));

Deno.test("a pool of Workers waits only twice for a profiler that is slow to start", async () => {
  using folder = tempFolder();
  const starts = await resultOf(
    folder,
    `import { Session } from "node:inspector";
    await startTracing({ profile: true });
    const { connect } = Session.prototype, nap = new Int32Array(new SharedArrayBuffer(4));
    let starts = 0;
    Session.prototype.connect = function () { starts++; Atomics.wait(nap, 0, 0, 60); connect.call(this); };
    for (let i = 0; i < 5; i++) new Worker("data:text/javascript,", { type: "module" }).terminate();
    const amidPool = starts;
    await sleep(0);
    console.log(JSON.stringify([amidPool, starts]));`,
  );
  assert.deepEqual(starts, [1, 2]);
});
