import { assert, deno, PROJECT } from "../support/mod.ts";
import {
  ALL,
  compare,
  FROM_CODE,
  IMPORTED,
  NARROW,
  NO_WORKER,
  PRELOADED,
  sending,
} from "./compare.ts";

const FAKE_TIMERS = `
  for (const name of ["setTimeout", "setInterval", "clearTimeout", "clearInterval", "setImmediate", "queueMicrotask"]) {
    globalThis[name] = () => console.log("faked", name);
  }
  performance.now = Date.now = () => 0;`;
const MOCK_TIMERS = `(await import("node:test")).mock.timers.enable();`;
const SHORT_SESSION = `if (Deno.env.get("SUBITO_TRACE")) {
  const session = await startTracing({ interceptors: [{ event() {} }] });
  await category("app").span("Span", async () => {});
  await session.flush();
  await session.stop();
}`;

/** The body of each app, its exit code or signal, and what is done to it. */
const APPS = {
  "ends by itself": ["await sleep(1);", 0],
  "sets an exit code": ["Deno.exitCode = 5;", 5],
  "calls Deno.exit": ["Deno.exit(3);", 3],
  "throws": ['throw new Error("top");', 1],
  "leaves a rejection unhandled": ['Promise.reject(new Error("rejected"));', 1],
  "awaits what never resolves": ["await new Promise(() => {});", 1],
  "awaits what never resolves, later": ["await sleep(1100); await new Promise(() => {});", 1],
  "stops the unload event": [
    `addEventListener("unload", (event) => event.stopImmediatePropagation());
    addEventListener("unload", () => console.log("not reached"));`,
    0,
  ],
  "fakes the timers": [FAKE_TIMERS + SHORT_SESSION, 0],
  "mocks the timers through node:test": [MOCK_TIMERS + SHORT_SESSION, 0],
  "gets SIGTERM": ['console.log("ready"); await sleep(1e6);', "SIGTERM", sending("SIGTERM")],
  "gets SIGINT while it spins": ['console.log("ready"); for (;;);', "SIGINT", sending("SIGINT")],
  "handles SIGTERM": [
    `Deno.addSignalListener("SIGTERM", () => { console.log("handled"); Deno.exit(7); });
    console.log("ready"); await sleep(1e6);`,
    7,
    sending("SIGTERM"),
  ],
};

const TWO_COPIES = {
  head: `${FROM_CODE.head}
    if (Deno.env.get("SUBITO_TRACE")) await (await import("./copy/mod.ts")).startTracing({ file: "copy.pftrace" });
    addEventListener("unload", () => console.log("last unload"));`,
};

async function copySubito(folder) {
  const { cp } = await import("node:fs/promises");
  for (const path of ["mod.ts", "src"]) {
    await cp(new URL(path, PROJECT), folder.file(`copy/${path}`), { recursive: true });
  }
}

async function bundle(folder) {
  const { code, stderr } = await deno(["bundle", "--no-config", "app.js", "-o", "bundle.js"], {
    cwd: folder.path,
  }).done;
  assert.equal(code, 0, stderr);
  return "bundle.js";
}

const FEW = ["ends by itself", "throws", "awaits what never resolves"];
/** The options of each way to run an app, and the apps that it runs if not all. */
const WAYS = {
  "from code": [{}],
  "preloaded": [{ tracing: PRELOADED }, [...FEW, "fakes the timers", "gets SIGTERM"]],
  "with narrow permissions": [{ permissions: NARROW }, ["calls Deno.exit", "gets SIGTERM"]],
  "on its own thread": [{ permissions: NO_WORKER }, [...FEW, "fakes the timers"]],
  "by two copies": [{ tracing: TWO_COPIES, prepare: copySubito }, [...FEW, "gets SIGTERM"]],
  "in a bundle": [{ tracing: IMPORTED, prepare: bundle }, FEW],
  "with an interceptor on its thread": [{
    tracing: {
      head: FROM_CODE.head.replace(
        "file:",
        "interceptors: [{ event() {}, flush: () => sleep(1) }], file:",
      ),
    },
  }, ["ends by itself"]],
};

for (const [way, [options, names = Object.keys(APPS)]] of Object.entries(WAYS)) {
  for (const name of names) {
    const [body, ending, drive] = APPS[name];
    Deno.test(`an app that ${name} ends as it does untraced, when traced ${way}`, async () => {
      const { code, signal } = await compare(body, { ...options, drive });
      assert.equal(signal ?? code, ending);
    });
  }
}

Deno.test("timers that are faked before tracing starts are never called", async () => {
  const { code, stdout } = await compare(SHORT_SESSION, { before: FAKE_TIMERS });
  assert.deepEqual([code, stdout], [0, ""]);
});

Deno.test("a bundled app's Worker runs as it does untraced", async () => {
  const { stdout } = await compare(
    `const worker = new Worker(new URL("./worker.js", import.meta.url), { type: "module" });
    worker.onmessage = ({ data }) => { console.log(data); worker.terminate(); };`,
    {
      before: "",
      tracing: IMPORTED,
      prepare: (folder) => folder.write("worker.js", 'postMessage("hello");') && bundle(folder),
    },
  );
  assert.equal(stdout, "hello\n");
});

const TESTS = `
  for (const name of ["first", "second"]) {
    Deno.test(name, { sanitizeOps: true, sanitizeResources: true }, async () => { ${SHORT_SESSION} });
  }
  Deno.test("slow", { sanitizeOps: true, sanitizeResources: true }, () => sleep(1200));`;

for (
  const [way, options] of Object.entries({
    "sessions in tests": { tracing: { head: "" }, isSaved: false },
    "sessions in tests, on their own thread": {
      tracing: { head: "" },
      isSaved: false,
      permissions: NO_WORKER,
    },
    "a session around the tests": {},
    "a preloaded session, in parallel": { tracing: PRELOADED, permissions: [...ALL, "--parallel"] },
  })
) {
  Deno.test(`the sanitizers of deno test find nothing with ${way}`, async () => {
    const { stdout } = await compare(TESTS, { command: ["test", "--no-check"], ...options });
    assert.match(stdout, /3 passed \| 0 failed/);
  });
}

for (const [way, tracing] of Object.entries({ "from code": FROM_CODE, "by an import": IMPORTED })) {
  for (const signal of ["SIGINT", "SIGTERM"]) {
    Deno.test(`deno serve answers and ends at ${signal} as it does untraced, when traced ${way}`, async () => {
      const { stdout } = await compare(
        `export default {
          fetch() { console.log("asked"); return new Response("ok"); },
          onListen: ({ port }) => console.log("port", port),
        };`,
        {
          command: ["serve", "--host=127.0.0.1", "--port=0"],
          tracing,
          tidy: (text) => text.replace(/port \d+/, ""),
          async drive(child) {
            const [, port] = await child.printed("port (\\d+)");
            assert.equal(await (await fetch(`http://127.0.0.1:${port}`)).text(), "ok");
            child.kill(signal);
          },
        },
      );
      assert.match(stdout, /asked/);
    });
  }
}
