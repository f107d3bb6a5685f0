import { assert, tempFolder } from "../support/mod.ts";
import { runApp, traceApp, traceUnchanged } from "./preload.ts";

const COUNTED = `
  const calls = [], note = (name) => { calls.push(name); return name; };
  const inspected = { [Symbol.for("Deno.customInspect")]: () => note("inspector") };
  const tagged = { get [Symbol.toStringTag]() { return note("getter"); } };
  const text = { toString: () => note("toString") };`;

Deno.test("a value's getters and inspectors run once, and the line is as it is untraced", async () => {
  const { trace, stdout } = await traceUnchanged(`${COUNTED}
    console.info("%s: 100%%", text, inspected, tagged, "%s");
    console.group("group");
    console.log({ long: "x".repeat(80), lines: [1, 2] }, "a\\nb");
    console.groupEnd();
    console.log();
    try { console.log("%s", { toString() { throw new Error(note("throw")); } }); } catch (error) { console.log(error.message); }
    performance.mark("calls", { detail: calls.join() });`);
  assert.equal(trace.args("calls").detail, "toString,inspector,getter,throw");
  assert.equal(trace.args("console.info").message, stdout.split("\n")[0]);
  assert.match(stdout, /^toString: 100% inspector /);
});

Deno.test("a terminal gets its colours, and the trace gets none", async () => {
  using folder = tempFolder();
  const app = 'console.log("%cred", "color: red", 1);', env = { NO_COLOR: "", FORCE_COLOR: "1" };
  const plain = await runApp(folder, app, { env, preload: false });
  const { stdout, trace } = await traceApp(app, { env });
  assert.ok(plain.stdout.includes("\x1b["));
  assert.deepEqual([stdout, trace.args("console.log").message], [plain.stdout, "red 1"]);
});

Deno.test("a method that the app has put on the console gets the values, and nothing else reads them", async () => {
  using folder = tempFolder();
  const { stdout } = await runApp(
    folder,
    `import { startTracing } from "@/mod.ts";
    import { instrument } from "@/src/auto/instrument.ts";
    ${COUNTED}
    const seen = [], messages = [];
    console.info = seen.push.bind(seen);
    const session = await startTracing({ interceptors: [{ event: ({ args }) => void messages.push(args.message) }] });
    await instrument(["console"]);
    console.info("%s and", text, inspected, [1]);
    await session.stop();
    console.log(seen[2] === inspected, calls.length, messages.length, messages[0].endsWith("[ 1 ]"));`,
    { preload: false },
  );
  assert.equal(stdout, "true 0 1 true\n");
});
