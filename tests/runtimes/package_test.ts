/**
 * What a project gets from the package beyond the API: its types, the preload and the command.
 *
 * @module
 */

import { assert, openHealthy, PROJECT, spawn, tempFolder } from "../support/mod.ts";
import { startReceiver } from "../support/otlp_receiver.ts";
import { inPackage, PROJECT_FOLDER, RUNTIMES, tool } from "./installation.ts";

const manifest = JSON.parse(Deno.readTextFileSync(inPackage("package.json")));
const [node] = RUNTIMES["Node 22.12"];

Deno.test("the types of every entry hold under strict nodenext, for Node and for a page", async () => {
  using folder = tempFolder(PROJECT_FOLDER);
  const { exports } = JSON.parse(Deno.readTextFileSync(new URL("deno.json", PROJECT)));
  folder.write(
    "app.ts",
    `${
      Object.keys(exports).map((entry, at) =>
        `export * as m${at} from "@subito/subito${entry.slice(1)}";`
      ).join("\n")
    }
    import { trace } from "@opentelemetry/api";
    import { category, startTracing } from "@subito/subito";
    import { SubitoTracerProvider } from "@subito/subito/otel";
    await using session = await startTracing({ bufferKb: 64 });
    trace.setGlobalTracerProvider(new SubitoTracerProvider());
    export const length: Promise<number> = category("a").span("b", async () => 1);
    // @ts-expect-error
    export const dropped: string = (await session.stop()).stats.dropped;`,
  );
  for (const libraries of ["--lib es2022 --types node", "--lib es2022,dom --typeRoots ."]) {
    const flags = `--noEmit --strict --module nodenext --exactOptionalPropertyTypes ${libraries}`;
    const args = [tool("typescript/lib/tsc.js"), ...flags.split(" "), "app.ts"];
    const { code, stdout } = await spawn(node, args, { cwd: folder.path }).done;
    assert.deepEqual([stdout, code], ["", 0]);
  }
});

Deno.test("a CommonJS library can require the trace points", async () => {
  const source = `require("@subito/subito/trace_points").category("a").scope("b", () => 7)`;
  const { stdout, stderr } = await spawn(node, ["-p", source], { cwd: PROJECT_FOLDER }).done;
  assert.equal(stdout, "7\n", stderr);
});

/** An Express app that knows nothing of Subito. It calls itself, a Worker and a child, and ends. */
function writeApp(folder) {
  const burner = (name) =>
    `function ${name}() {
      const used = () => process.cpuUsage().user;
      for (const end = used() + 200_000; used() < end;) for (let i = 0; i < 1e6; i++);
    }`;
  folder.write(
    "worker.cjs",
    `const { parentPort } = require("node:worker_threads"); ${burner("inWorker")}
    parentPort.on("message", () => {
      performance.mark("Worker");
      inWorker();
      parentPort.postMessage(require.main === module);
    });`,
  );
  folder.write("child.js", `performance.mark("Child");`);
  folder.write(
    "app.js",
    `import express from "express";
    import { fork } from "node:child_process";
    import { once } from "node:events";
    import { Worker } from "node:worker_threads";
    ${burner("inRoute")}
    const server = express().get("/users/:id", (_, response) => response.end(inRoute())).listen(0, "127.0.0.1");
    await once(server, "listening");
    const { status } = await fetch("http://127.0.0.1:" + server.address().port + "/users/7");
    const worker = new Worker("./worker.cjs");
    worker.postMessage("go");
    const [isMain] = await once(worker, "message");
    await once(fork("./child.js"), "exit");
    console.log(String(status), String(isMain));
    process.exit(3);`,
  );
}

for (const runtime of ["Node 22.12", "Node 26", "Bun"]) {
  const [executable] = RUNTIMES[runtime], hasSamples = runtime !== "Bun";

  Deno.test(`${runtime}: the preload sends the routes of an Express app to a backend`, async () => {
    using folder = tempFolder(PROJECT_FOLDER);
    await using receiver = startReceiver();
    writeApp(folder);
    const args = [runtime === "Bun" ? "--preload" : "--import", "@subito/subito/auto", "./app.js"];
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url, OTEL_BSP_SCHEDULE_DELAY: "50" };
    const { code, stdout, stderr } = await spawn(executable, args, { cwd: folder.path, env }).done;
    assert.deepEqual([code, stdout, stderr], [3, "200 true\n", ""]);
    const [SERVER, CLIENT] = [2, 3].map((kind) => receiver.spans.find((it) => it.kind === kind));
    assert.deepEqual([SERVER.name, SERVER.parentSpanId], ["GET /users/:id", CLIENT.spanId]);
  });

  Deno.test(`${runtime}: subito record gives one trace of the app, its Worker and its child`, async () => {
    using folder = tempFolder(PROJECT_FOLDER);
    writeApp(folder);
    const args = [inPackage(manifest.bin.subito), "record", "--", executable, "app.js"];
    const env = { XDG_CACHE_HOME: folder.path };
    const { code, stdout, stderr } = await spawn(executable, args, { cwd: folder.path, env }).done;
    assert.deepEqual([code, stdout], [3, "200 true\n"], stderr);
    assert.match(stderr, /slowest routes.*\nGET \/users\/:id/);
    const trace = await openHealthy(folder.file("trace.pftrace"));
    assert.deepEqual(["GET /users/:id", "Worker", "Child"].map(trace.count), [1, 1, 1]);
    if (!hasSamples) return;
    assert.deepEqual(
      trace.column(`select distinct name from stack_profile_frame
        where name in ('inRoute', 'inWorker') order by name`),
      ["inRoute", "inWorker"],
    );
  });
}

Deno.test("Bun: a traced fetch keeps Bun's own options", async () => {
  using folder = tempFolder(PROJECT_FOLDER);
  folder.write(
    "app.js",
    `const server = Bun.serve({ unix: "socket", fetch: async (it) => Response.json([it.headers.has("traceparent"), await it.text()]) });
    console.log(await (await fetch("http://127.0.0.1/", { unix: "socket", method: "POST", body: "hi" })).text());
    server.stop();`,
  );
  const args = ["--preload", "@subito/subito/auto", "./app.js"], env = { SUBITO_TRACE: "trace" };
  const { stdout, stderr } = await spawn(RUNTIMES.Bun[0], args, { cwd: folder.path, env }).done;
  assert.equal(stdout, '[true,"hi"]\n', stderr);
});

Deno.test("a script that Node cannot find leaves the last trace as it was", async () => {
  using folder = tempFolder(PROJECT_FOLDER);
  const trace = folder.write("trace.pftrace", "the last trace");
  const args = [inPackage(manifest.bin.subito), "record", "--", node, "missing.js"];
  const env = { XDG_CACHE_HOME: folder.path };
  const { code, stderr } = await spawn(node, args, { cwd: folder.path, env }).done;
  assert.deepEqual([code, Deno.readTextFileSync(trace)], [1, "the last trace"], stderr);
});

Deno.test("the package's command records a Deno script that is outside its project", async () => {
  using folder = tempFolder();
  folder.write("app.ts", `performance.mark("Ready");`);
  const args = [inPackage(manifest.bin.subito), "record", "--", Deno.execPath(), "run", "app.ts"];
  const env = { XDG_CACHE_HOME: folder.path };
  const { code, stderr } = await spawn(node, args, { cwd: folder.path, env }).done;
  assert.equal(code, 0, stderr);
  assert.equal((await openHealthy(folder.file("trace.pftrace"))).count("Ready"), 1);
});
