import { readTrace } from "../../src/reader/mod.ts";
import { assert, deno, openHealthy, resultOf, tempFolder } from "../support/mod.ts";

/** Runs a module that replaces Date.now before it imports Subito, and returns its JSON. */
async function withDateNow(folder, replacement, body, flags) {
  const script = folder.write(
    "app.js",
    `const realNow = Date.now;
    ${replacement}
    const subito = await import("${import.meta.resolve("../../mod.ts")}");
    ${body}`,
  );
  const { stdout, stderr, code } = await deno(["run", "-q", "--no-config", ...flags, script]).done;
  assert.equal(code, 0, stderr);
  return JSON.parse(stdout);
}

Deno.test("a Worker that is paused while it joins still gets the main thread's clock", async () => {
  using folder = tempFolder();
  folder.write(
    "worker.js",
    `const realNow = Date.now;
    let pauseIn = -1;
    Date.now = () => {
      if (pauseIn-- === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 40);
      return realNow();
    };
    const { joinTracing, traceTime } = await import("${import.meta.resolve("../../mod.ts")}");
    onmessage = ({ data }) => {
      pauseIn = data?.look ?? -1;
      if (data) joinTracing(data.handle);
      postMessage(traceTime());
    };
    postMessage(0);`,
  );
  const errors = await resultOf(
    folder,
    `const errors = [];
    for (const look of [0, 1, 2, 3, 50]) {
      const worker = new Worker(import.meta.resolve("./worker.js"), { type: "module" });
      const next = () => new Promise((resolve) => worker.onmessage = ({ data }) => resolve(data));
      await next();
      worker.postMessage({ handle: tracingHandle(), look });
      await next();
      let error = 0;
      for (let turn = 0; turn < 50; turn++) {
        const before = subito.traceTime();
        worker.postMessage(undefined);
        const theirs = await next();
        error = Math.max(error, before - theirs, theirs - subito.traceTime());
      }
      errors.push(error);
      worker.terminate();
    }
    console.log(JSON.stringify(errors));`,
    { flags: ["-A", "--deny-ffi"] },
  );
  assert.ok(errors.length === 5 && Math.max(...errors) < 1e6, String(errors));
});

Deno.test("a wall clock that is set back leaves a healthy trace, whose times follow it", async () => {
  using folder = tempFolder();
  // Without permissions the service runs on this thread, where it sees the replaced clock.
  const bytes = Uint8Array.from(
    await withDateNow(
      folder,
      "let step = 0; Date.now = () => realNow() + step;",
      `const session = await subito.startTracing(), app = subito.category("app");
      app.instant("Before");
      await session.flush();
      step = -3_600_000;
      await session.flush();
      app.instant("After");
      console.log(JSON.stringify([...(await session.stop()).bytes]));`,
      [],
    ),
  );
  assert.deepEqual((await openHealthy(bytes)).names(), ["Before", "After"]);
  const times = [];
  await readTrace(bytes, { onEvent: ({ unixNanos }) => times.push(unixNanos) });
  assert.equal(Math.round(Number(times[0] - times[1]) / 60e9), 60);
});

Deno.test("a wall clock that stands still does not hold up a session", async () => {
  using folder = tempFolder();
  const packets = await withDateNow(
    folder,
    "Date.now = () => 1.8e12;",
    `const session = await subito.startTracing();
    subito.category("app").instant("Event");
    console.log((await session.stop()).stats.packets);`,
    [],
  );
  assert.ok(packets > 0);
});
