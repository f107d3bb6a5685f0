import { consoleInterceptor } from "../../interceptors/console.ts";
import { category } from "../../mod.ts";
import {
  assert,
  program,
  recordBytes,
  runProgram,
  spawn,
  startProgram,
  tempFolder,
} from "../support/mod.ts";

const app = category("app");
const IMPORT = `import { consoleInterceptor } from "@/interceptors/console.ts";`;

async function viewOf(work, options = {}) {
  let text = "";
  await recordBytes(work, {
    interceptors: [consoleInterceptor({ ...options, output: (more) => text += more })],
  });
  return text;
}

Deno.test("the view has the time, thread, category, nesting, arguments and duration", async () => {
  const text = await viewOf(() => {
    app.scope("Outer", () => {
      app.instant("Tick", { at: { x: [1, "two"] } });
      app.counter("fps", 59.9);
    }, { level: 3 });
    app.begin("Open");
  });
  assert.deepEqual(
    text.replace(/^ *\d+\.\d{3} ms +/gm, "").replace(/[\d.]+ [nµm]?s$/gm, "TIME").replace(
      / +/g,
      " ",
    ).split("\n"),
    [
      "main app ┌ Outer level=3",
      'main app │ • Tick at={x: [1, "two"]}',
      "app = fps 59.9",
      "main app └ Outer TIME",
      "main app ┌ Open",
      "main app └ Open unfinished",
      "",
    ],
  );
});

Deno.test("control characters in any text stay text, with or without colours", async () => {
  const evil = "\x1b]0;title\x07\x9b2J\n\u202e";
  const work = () => category(evil).instant(evil, { [evil]: evil }, { track: evil });
  // deno-lint-ignore no-control-regex
  const colors = /\x1b\[\d+m/g, control = /[\0-\x1f\x7f-\x9f\u202e]/;
  const [plain, colored] = [await viewOf(work), await viewOf(work, { colors: true })];
  assert.doesNotMatch(plain.trimEnd(), control);
  assert.match(plain, /\\u001b\]0;title\\u0007/);
  assert.deepEqual([colored.replace(colors, ""), colored === plain], [plain, false]);
});

Deno.test("it is live while the app's thread spins, and has no colours in a pipe", async () => {
  using folder = tempFolder();
  await using child = startProgram(
    folder,
    `${IMPORT} await startTracing({ interceptors: [consoleInterceptor()] });
    category("app").begin("Spinning"); for (;;);`,
    { env: { NO_COLOR: "" } },
  );
  assert.match((await child.printed(".*Spinning"))[0], /^ +0\.000 ms {2}main +app +┌ Spinning$/);
});

Deno.test({
  name: "on a terminal it has colours, unless NO_COLOR is set",
  ignore: Deno.build.os !== "linux",
  async fn() {
    using folder = tempFolder();
    const script = folder.write(
      "app.js",
      program(
        `${IMPORT} await startTracing({ interceptors: [consoleInterceptor()] }); category("app").instant("Tick");`,
      ),
    );
    const onTerminal = async (NO_COLOR) =>
      (await spawn("script", ["-qec", `${Deno.execPath()} run -A ${script}`, "/dev/null"], {
        env: { NO_COLOR },
      }).done).stdout;
    assert.ok((await onTerminal("")).includes("\x1b[1mTick"));
    assert.ok((await onTerminal("1")).includes("• Tick"));
  },
});

Deno.test("a config can choose it, and its output", async () => {
  using folder = tempFolder();
  const { stdout, stderr } = await runProgram(
    folder,
    `${IMPORT}
    subito.registerInterceptor("console", () => consoleInterceptor());
    await startTracing({ config: 'data_sources { config { name: "track_event" interceptor_config { name: "console" console_config { output: OUTPUT_STDERR } } } }' });
    category("app").instant("Tick");`,
  );
  assert.deepEqual([stdout, /• Tick/.test(stderr)], ["", true]);
});
