import { assert, deno, tempFolder } from "../support/mod.ts";
import { AUTO, runApp, traceApp, traceUnchanged } from "./preload.ts";

const KINDS = {
  "Web Worker": {
    parent:
      `const start = (file, name) => new Worker(new URL(file, import.meta.url), { type: "module", name });
      const reply = (worker) => new Promise((resolve) => worker.onmessage = ({ data }) => resolve(data));
      const failure = (worker) => new Promise((resolve) => worker.onerror = (event) => { event.preventDefault(); resolve(event.message); });`,
    child:
      `const send = (data) => postMessage(data), listen = (take) => self.onmessage = ({ data }) => take(data);
      const next = () => new Promise(listen), where = location.href;`,
  },
  "node:worker_threads Worker": {
    parent: `import { Worker } from "node:worker_threads";
      const start = (file, name) => new Worker("./" + file, { name });
      const reply = (worker) => new Promise((resolve) => worker.once("message", resolve));
      const failure = (worker) => new Promise((resolve) => worker.once("error", ({ message }) => resolve(message)));`,
    child: `import { parentPort } from "node:worker_threads";
      const send = (data) => parentPort.postMessage(data), listen = (take) => parentPort.on("message", take);
      const next = () => new Promise((resolve) => parentPort.once("message", resolve)), where = process.argv[1];`,
  },
};

const marksOf = (trace) =>
  trace.rows(
    `select s.name, thread.name from slice s join thread_track t on t.id = track_id join thread using (utid)
     where category = 'performance' order by s.name`,
  );

for (const [kind, { parent, child }] of Object.entries(KINDS)) {
  Deno.test(`a ${kind} joins by itself, and gets its messages intact and in order`, async () => {
    const { stdout, trace } = await traceUnchanged(
      `${parent}
      const worker = start("echo.mjs", "decoder"), buffer = Uint8Array.of(7).buffer;
      worker.postMessage(new Map([[1, buffer]]), [buffer]);
      for (let i = 0; i < 300; i++) {
        worker.postMessage(i);
        if (i % 3 === 0) await sleep(1);
      }
      worker.postMessage("end");
      const [map, ...numbers] = await reply(worker);
      console.log(new Uint8Array(map.get(1))[0], numbers.length, numbers.every((n, at) => n === at));
      await worker.terminate();`,
      {
        "echo.mjs": `${child} const all = []; performance.mark("inside");
          listen((data) => data === "end" ? send(all) : all.push(data));`,
      },
    );
    assert.equal(stdout, "7 300 true\n");
    assert.deepEqual(marksOf(trace), [["inside", "decoder"]]);
  });

  Deno.test(`a ${kind} may await its messages one by one at its top level`, async () => {
    const { stdout } = await traceApp(
      `${parent}
      const worker = start("await.mjs");
      for (const word of ["a", "b", "c"]) worker.postMessage(word);
      console.log(await reply(worker));
      await worker.terminate();`,
      { files: { "await.mjs": `${child} send(await next() + await next() + await next());` } },
    );
    assert.equal(stdout, "abc\n");
  });

  Deno.test(`a ${kind} is still the main module, at its own address`, async () => {
    const { stdout } = await traceUnchanged(
      `${parent}
      const worker = start("main.ts");
      console.log(...await reply(worker));
      await worker.terminate();`,
      {
        "main.ts": `#!/usr/bin/env -S deno run\n${child}
          import { isMain } from "./other.ts";
          import data from "./data.json" with { type: "json" };
          send([import.meta.main as boolean, isMain, data, where.split("/").at(-1)]);`,
        "other.ts": "export const isMain: boolean = import.meta.main;",
        "data.json": "5",
      },
    );
    assert.equal(stdout, "true false 5 main.ts\n");
  });

  Deno.test(`what a ${kind} throws reaches its parent`, async () => {
    using folder = tempFolder();
    folder.write("top.mjs", 'throw new Error("Boom");');
    folder.write("listener.mjs", `${child} listen(() => { throw new Error("Boom"); });`);
    const { code, stdout } = await runApp(
      folder,
      `${parent}
      for (const file of ["top.mjs", "listener.mjs", "missing.mjs"]) {
        const worker = start(file);
        worker.postMessage(1);
        console.log(/Boom|not found/.exec(await failure(worker))[0]);
        await worker.terminate();
      }`,
      { env: { SUBITO_TRACE: "t.pftrace" } },
    );
    assert.deepEqual([code, stdout], [0, "Boom\nBoom\nnot found\n"]);
  });

  Deno.test(`a ${kind} may start another, and may import the preloaded module`, async () => {
    const { trace } = await traceApp(
      `${parent} const worker = start("outer.mjs"); await reply(worker); await worker.terminate();`,
      {
        files: {
          "outer.mjs": `import "${AUTO}"; ${parent} ${child}
            performance.mark("outer"); send(await reply(start("inner.mjs")));`,
          "inner.mjs": `${child} performance.mark("inner"); send(1);`,
        },
      },
    );
    assert.deepEqual(marksOf(trace), [["inner", "inner.mjs"], ["outer", "outer.mjs"]]);
  });
}

Deno.test("a node:worker_threads Worker keeps its workerData, may be CommonJS, and ends by itself", async () => {
  const { stdout, trace } = await traceUnchanged(
    `import { Worker } from "node:worker_threads";
    new Worker("./job.cjs", { workerData: { n: 1 }, argv: ["x"] })
      .on("message", console.log).on("exit", (code) => console.log("exit", code));`,
    {
      "job.cjs": `const { parentPort, workerData } = require("node:worker_threads");
        performance.mark("job");
        parentPort.postMessage([workerData.n, process.argv[2]].join());`,
    },
  );
  assert.equal(stdout, "1,x\nexit 0\n");
  assert.deepEqual(marksOf(trace), [["job", "job.cjs"]]);
});

Deno.test("a Web Worker gets the ports that were sent to it, and may close itself", async () => {
  const { stdout } = await traceUnchanged(
    `const { port1, port2 } = new MessageChannel();
    const worker = new Worker(import.meta.resolve("./port.js"), { type: "module" });
    worker.postMessage(null, [port2]);
    port1.onmessage = ({ data }) => { console.log(data, worker instanceof Worker, Worker.name); port1.close(); };`,
    { "port.js": 'onmessage = ({ ports }) => { ports[0].postMessage("hi"); close(); };' },
  );
  assert.equal(stdout, "hi true Worker\n");
});

Deno.test("a Worker from a blob or from source text runs, unjoined", async () => {
  const { stdout } = await traceUnchanged(`
    import threads from "node:worker_threads";
    const url = URL.createObjectURL(new Blob(["postMessage(1); close()"], { type: "text/javascript" }));
    console.log((await new Promise((resolve) => new Worker(url, { type: "module" }).onmessage = resolve)).data);
    new threads.Worker('require("node:worker_threads").parentPort.postMessage(2)', { eval: true }).on("message", console.log);`);
  assert.equal(stdout, "1\n2\n");
});

Deno.test("under deno test, the entries of the service and of joined Workers cause no type check", async () => {
  using folder = tempFolder();
  folder.write("worker.js", "postMessage(0);");
  folder.write(
    "app_test.js",
    `import { Worker as NodeWorker } from "node:worker_threads";
    Deno.test("Workers", async () => {
      const url = new URL("worker.js", import.meta.url), worker = new Worker(url, { type: "module" });
      await new Promise((resolve) => worker.onmessage = resolve);
      worker.terminate();
      await new Promise((resolve) => new NodeWorker(url).on("exit", resolve));
    });`,
  );
  // Deno remembers what it has checked, so the cache must be empty.
  const env = { SUBITO_TRACE: "t.pftrace", DENO_DIR: folder.file("cache") };
  const args = ["test", "-A", "--no-config", "--preload", AUTO, "app_test.js"];
  const { code, stderr } = await deno(args, { cwd: folder.path, env }).done;
  assert.deepEqual([code, stderr], [0, ""]);
});
