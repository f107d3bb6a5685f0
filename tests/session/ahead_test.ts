import { assert, openHealthy, resultOf, runProgram, tempFolder } from "../support/mod.ts";

/** Makes the service's Worker run `prelude` before it takes its first message. */
function inWorker(prelude) {
  return `
    const encode = encodeURIComponent;
    globalThis.encodeURIComponent = (source) => encode(${JSON.stringify(prelude)} + source);`;
}

/** The Worker does nothing until the program has written the file "go". */
const GATED = inWorker(`
  const nap = new Int32Array(new SharedArrayBuffer(4));
  while (!Array.from(Deno.readDirSync(".")).some(({ name }) => name === "go")) Atomics.wait(nap, 0, 0, 5);`);

Deno.test("a session records before its service runs, and a writer that fills the memory loses nothing", async () => {
  using folder = tempFolder();
  const { host, dropped } = await resultOf(
    folder,
    `${GATED}
    const session = await startTracing(), app = category("app"), text = "x".repeat(100000);
    app.instant("Early");
    await app.span("Span", () => {});
    // Shared memory holds 80 of these.
    for (let i = 0; i < 200; i++) {
      if (i === 70) Deno.writeTextFileSync("go", "");
      app.instant("Large", { text });
    }
    const { bytes, stats } = await session.stop();
    Deno.writeFileSync("t.pftrace", bytes);
    console.log(JSON.stringify(stats));`,
  );
  assert.deepEqual([host, dropped], ["worker", 0]);
  const opened = await openHealthy(folder.file("t.pftrace"));
  assert.deepEqual(["Early", "Span", "Large"].map((name) => opened.count(name)), [1, 1, 200]);
});

Deno.test("an event from before the service ran has its own time on the wall clock", async () => {
  using folder = tempFolder();
  const [before, after] = await resultOf(
    folder,
    `${GATED}
    const session = await startTracing(), before = Date.now();
    category("app").instant("Early");
    console.log(JSON.stringify([before, Date.now()]));
    await sleep(100);
    Deno.writeTextFileSync("go", "");
    Deno.writeFileSync("t.pftrace", (await session.stop()).bytes);`,
  );
  const trace = await openHealthy(folder.file("t.pftrace"));
  const at = Number(trace.value("select to_realtime(ts) / 1000000 from slice"));
  assert.ok(before - 3 <= at && at <= after + 3, `${at} is not from ${before} to ${after}`);
});

Deno.test("if the Worker cannot load, the app's thread takes over what was recorded ahead", async () => {
  using folder = tempFolder();
  const { code, stdout, stderr } = await runProgram(
    folder,
    `const encode = encodeURIComponent;
    globalThis.encodeURIComponent = (source) => encode(source.replace("service/worker", "service/none"));
    const session = await startTracing();
    category("app").instant("Early");
    const { bytes, stats } = await session.stop();
    Deno.writeFileSync("t.pftrace", bytes);
    console.log(stats.host);`,
  );
  assert.deepEqual([code, stdout], [0, "same-thread\n"]);
  assert.match(stderr, /its Worker failed: .*service\/none/);
  assert.deepEqual((await openHealthy(folder.file("t.pftrace"))).names(), ["Early"]);
});

Deno.test("a Worker that fails before the app's thread has called it holds nothing up", async () => {
  using folder = tempFolder();
  const { code, stdout } = await runProgram(
    folder,
    `const encode = encodeURIComponent, { postMessage } = Worker.prototype;
    globalThis.encodeURIComponent = (source) => encode(source.replace("service/worker", "service/none"));
    Worker.prototype.postMessage = function (message, transfer) {
      postMessage.call(this, message, transfer);
      if (message.bell) Atomics.wait(new Int32Array(message.bell), 0, 0);
    };
    const session = await startTracing();
    console.log((await session.stop()).stats.host);`,
  );
  assert.deepEqual([code, stdout], [0, "same-thread\n"]);
});

Deno.test("a signal or an exit right after the start saves the file", async () => {
  for (const end of ["Deno.exit(3)", 'Deno.kill(Deno.pid, "SIGINT"); for (;;);']) {
    using folder = tempFolder();
    folder.write("t.pftrace", "the last trace");
    const { code, stdout, stderr } = await runProgram(
      folder,
      `await startTracing({ file: "t.pftrace" });
      category("app").instant("Early");
      console.log(Deno.readTextFileSync("t.pftrace").includes("the last trace"));
      ${end}`,
    );
    assert.deepEqual([code, stdout, stderr], [end.includes("kill") ? 130 : 3, "false\n", ""]);
    assert.deepEqual((await openHealthy(folder.file("t.pftrace"))).names(), ["Early"]);
  }
});

Deno.test("a session loads none of Node's globals, and leaves Function.prototype as it was", async () => {
  using folder = tempFolder();
  const result = await resultOf(
    folder,
    `const { call } = Function.prototype;
    let touches = 0;
    const { get } = Object.getOwnPropertyDescriptor(globalThis, "process");
    Object.defineProperty(globalThis, "process", { get: () => { touches++; return Reflect.apply(get, globalThis, []); } });
    const session = await startTracing({ file: "t.pftrace" });
    await session.flush();
    await session.snapshot();
    const { stats } = await session.stop();
    console.log(JSON.stringify([stats.host, touches, call === Function.prototype.call]));`,
  );
  assert.deepEqual(result, ["worker", 0, true]);
});

Deno.test("with frozen intrinsics, the service still gets a Worker that lets the app end", async () => {
  using folder = tempFolder();
  const host = await resultOf(
    folder,
    `Object.defineProperty(Function.prototype, "call", { writable: false });
    const session = await startTracing({ file: "t.pftrace" });
    category("app").instant("Early");
    console.log(JSON.stringify((await session.stop()).stats.host));`,
  );
  assert.equal(host, "worker");
  assert.deepEqual((await openHealthy(folder.file("t.pftrace"))).names(), ["Early"]);
});

Deno.test("an app may give up its permissions as soon as its first session has started", async () => {
  for (const [method, file] of [["revokeSync", "t.pftrace"], ["revoke", undefined]]) {
    using folder = tempFolder();
    const found = await resultOf(
      folder,
      `const { prototype } = Deno.Permissions, original = prototype.${method};
      const session = await startTracing(${JSON.stringify({ file })});
      for (const name of ["read", "write", "ffi"]) await Deno.permissions.${method}({ name });
      category("app").instant("Confined");
      const { stats } = await session.stop();
      const { state } = Deno.permissions.querySync({ name: "read" });
      console.log(JSON.stringify([stats.host, state, prototype.${method} === original]));`,
    );
    assert.deepEqual(found, ["worker", "prompt", true]);
    if (file) assert.deepEqual((await openHealthy(folder.file(file))).names(), ["Confined"]);
  }
});
