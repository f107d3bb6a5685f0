import {
  assert,
  openHealthy,
  program,
  sleep,
  spawn,
  startProgram,
  tempFolder,
} from "../support/mod.ts";

/** Makes a pipe that is open and never read. */
async function stuckPipe(folder) {
  await spawn("mkfifo", [folder.file("pipe")]).done;
  return Deno.openSync(folder.file("pipe"), { read: true, write: true });
}

/** Each starts a session whose destination is stuck, given where the shell sends the output. */
const STUCK = {
  "a pipe that is not read": ['await startTracing({ file: "pipe" });', ""],
  "a pipe that nobody opens": [
    `new Deno.Command("mkfifo", { args: ["unopened"] }).outputSync();
    startTracing({ file: "unopened" });`,
    "",
  ],
  "the console": [
    `const { consoleInterceptor } = await import("@/interceptors/console.ts");
    await startTracing({ interceptors: [consoleInterceptor()] });`,
    "> pipe",
  ],
  "a warning": [
    `await startTracing({ interceptors: [(await import("@/interceptors/console.ts")).consoleInterceptor({ output: "stderr" })] });
    setTimeout(() => startTracing({ file: "/dev/full" }), 100);`,
    "2> pipe",
  ],
};

for (const [what, [start, redirection]] of Object.entries(STUCK)) {
  Deno.test(`while ${what} is stuck, other sessions work, and SIGTERM saves them and ends the app`, async () => {
    using folder = tempFolder();
    using _ = await stuckPipe(folder);
    folder.write(
      "app.js",
      program(`${start}
      await startTracing({ file: "running.pftrace" });
      const other = await startTracing({ file: "stopped.pftrace" }), app = category("app");
      for (let i = 0; i < 20000; i++) app.scope("Work", () => {});
      await sleep(300);
      await other.stop();
      app.instant("Last");
      Deno.kill(Deno.pid, "SIGTERM");
      await sleep(1e6);`),
    );
    await using child = spawn("sh", [
      "-c",
      `exec "$0" run -A --no-config app.js ${redirection}`,
      Deno.execPath(),
    ], { cwd: folder.path });
    assert.equal((await child.done).signal, "SIGTERM");
    assert.equal((await openHealthy(folder.file("stopped.pftrace"))).count("Work"), 20000);
    assert.equal((await openHealthy(folder.file("running.pftrace"))).count("Last"), 1);
  });
}

for (const [ending, code] of [["", 0], ["Deno.exit(3);", 3], ["throw 1;", 1]]) {
  Deno.test(`an app whose console view is stuck still ends with ${code}`, async () => {
    using folder = tempFolder();
    using _ = await stuckPipe(folder);
    folder.write(
      "app.js",
      program(`${STUCK["the console"][0]}
      for (let i = 0; i < 20000; i++) category("app").scope("Work", () => {});
      await sleep(300); ${ending}`),
    );
    await using child = spawn("sh", [
      "-c",
      'exec "$0" run -A --no-config app.js > pipe',
      Deno.execPath(),
    ], { cwd: folder.path });
    assert.equal((await child.done).code, code);
  });
}

Deno.test("a second signal ends the app while the first still waits for a slow pipe", async () => {
  using folder = tempFolder();
  using pipe = await stuckPipe(folder);
  await using child = startProgram(
    folder,
    `await startTracing({ file: "pipe" });
    for (let i = 0; i < 60; i++) category("app").instant("Large", { text: "x".repeat(100000) });
    console.log("ready"); await sleep(1e6);`,
  );
  await child.printed("ready");
  let outcome, bytesRead = 0;
  child.done.then((result) => outcome = result);
  // The test has the pipe open for writing too, so a byte of its own keeps each read from hanging.
  const readSome = async () => {
    const writing = Deno.writeFile(folder.file("pipe"), new Uint8Array(1));
    bytesRead += await pipe.read(new Uint8Array(64 << 10));
    await Promise.race([writing, sleep(100)]);
    await sleep(100);
  };
  child.kill("SIGTERM");
  while (!outcome) {
    await readSome();
    child.kill("SIGTERM");
  }
  assert.equal(outcome.signal, "SIGTERM");
  assert.ok(bytesRead < 6e6);
});

Deno.test("a stuck pipe is given up in time for another session to lose nothing", async () => {
  using folder = tempFolder();
  using _ = await stuckPipe(folder);
  await using child = startProgram(
    folder,
    `await startTracing({ file: "pipe", whenFull: "stall" });
    const other = await startTracing({ bufferKb: 1024, whenFull: "stall" }), app = category("app");
    for (let i = 0; i < 800; i++) app.instant("Large", { text: "x".repeat(100000) });
    await sleep(1100);
    app.instant("Last");
    console.log((await other.stop()).stats.dropped);
    Deno.exit(3);`,
  );
  const { code, stdout, stderr } = await child.done;
  assert.deepEqual([code, stdout], [3, "0\n"]);
  assert.match(stderr, /Cannot write the trace to pipe: it is stuck/);
});
