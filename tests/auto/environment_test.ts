import { assert, deno, openHealthy, tempFolder } from "../support/mod.ts";
import { startReceiver } from "../support/otlp_receiver.ts";
import { AUTO, runApp, traceApp } from "./preload.ts";

const APP = 'performance.mark("ready"); console.log("hello"); await sleep(1);';
const categoriesOf = (trace) =>
  trace.column("select distinct category from slice where category != 'subito' order by 1");
const filesIn = (folder) => [...Deno.readDirSync(folder.path)].map(({ name }) => name).sort();

Deno.test("with no variables, nothing is written and nothing is replaced", async () => {
  using folder = tempFolder();
  const app = "console.log(`${fetch}${Deno.serve}${setTimeout}${Worker}`)";
  assert.deepEqual(await runApp(folder, app), await runApp(folder, app, { preload: false }));
  assert.deepEqual(filesIn(folder), ["app.js"]);
});

Deno.test("without the env permission, the app runs and one line says why nothing is traced", async () => {
  using folder = tempFolder();
  const { code, stdout, stderr } = await runApp(folder, APP, {
    env: { SUBITO_TRACE: "t.pftrace" },
    flags: [],
  });
  assert.deepEqual([code, stdout], [0, "hello\n"]);
  assert.match(stderr, /^subito: nothing is traced.*--allow-env\n$/);
});

Deno.test("the env and write permissions are enough", async () => {
  const { trace } = await traceApp(APP, { flags: ["--allow-env", "--allow-write=t.pftrace"] });
  assert.deepEqual(categoriesOf(trace), ["console", "performance", "timers"]);
});

Deno.test("SUBITO_CATEGORIES keeps only the names it lists, or all but those with a minus", async () => {
  const lists = { "perf*, console": ["console", "performance"], "-console,-t*": ["performance"] };
  for (const [list, expected] of Object.entries(lists)) {
    const { trace } = await traceApp(APP, { env: { SUBITO_CATEGORIES: list } });
    assert.deepEqual(categoriesOf(trace), expected);
  }
});

Deno.test("SUBITO_CONFIG is a Perfetto config", async () => {
  const config = `buffers { size_kb: 1024 } data_sources { config { name: "track_event"
    track_event_config { disabled_categories: "*" enabled_categories: "performance" } } }`;
  const { trace } = await traceApp(APP, {
    env: { SUBITO_CONFIG: "c.pbtxt" },
    files: { "c.pbtxt": config },
  });
  assert.deepEqual(trace.names(), ["ready"]);
});

Deno.test("SUBITO_CONSOLE shows events on standard error, or on standard output", async () => {
  using folder = tempFolder();
  const shown = await runApp(folder, APP, { env: { SUBITO_CONSOLE: "1" } });
  assert.equal(shown.stdout, "hello\n");
  assert.match(shown.stderr, /main +performance +• ready\n/);
  assert.doesNotMatch(shown.stderr, /memory/);
  const { stdout } = await runApp(folder, APP, {
    env: { SUBITO_CONSOLE: "stdout", SUBITO_CATEGORIES: "*,memory" },
  });
  assert.match(stdout, /= memory.rss .*• ready\n/s);
  assert.equal((await runApp(folder, APP, { env: { SUBITO_CONSOLE: "0" } })).stderr, "");
});

Deno.test("the OTEL_* variables alone send spans and counters to a backend", async () => {
  using folder = tempFolder();
  await using receiver = startReceiver();
  const { code, stderr } = await runApp(folder, `${APP} performance.measure("Load", "ready");`, {
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url, OTEL_SERVICE_NAME: "shop" },
  });
  assert.deepEqual([code, stderr, filesIn(folder)], [0, "", ["app.js"]]);
  assert.equal(receiver.named("Load").resource["service.name"], "shop");
  assert.equal(receiver.named("setTimeout"), undefined);
  assert.ok(receiver.gauges.some(({ name }) => name === "memory.rss"));
});

Deno.test("a wrong variable stops the run with one line", async () => {
  using folder = tempFolder();
  for (const env of [{ SUBITO_TRACE: "no/such.pftrace" }, { SUBITO_CONFIG: "no/such.pbtxt" }]) {
    const { code, stdout, stderr } = await runApp(folder, APP, { env });
    assert.deepEqual([code, stdout], [1, ""]);
    assert.match(stderr, /^subito: Cannot .*no\/such.*\n$/);
  }
});

Deno.test("a project with a package.json runs and, without the otel part, so does a frozen one", async () => {
  const { trace } = await traceApp(APP, { files: { "package.json": "{}" } });
  assert.equal(trace.count("ready"), 1);

  using folder = tempFolder();
  folder.write("deno.json", "{}");
  folder.write("deno.lock", '{"version":"5"}');
  const { code, stdout } = await runApp(folder, APP, {
    env: { SUBITO_TRACE: "t.pftrace", SUBITO_CATEGORIES: "-otel" },
    flags: ["-A", "--frozen"],
  });
  assert.deepEqual([code, stdout], [0, "hello\n"]);
});

Deno.test("under deno serve, an import of the module traces the default export", async () => {
  using folder = tempFolder();
  const script = folder.write(
    "server.js",
    `import "${AUTO}";
    export default {
      fetch: () => new Response("hi"),
      onListen: ({ port }) => fetch("http://127.0.0.1:" + port).then(() => Deno.exit()),
    };`,
  );
  await deno(["serve", "-A", "--host", "127.0.0.1", "--port", "0", script], {
    cwd: folder.path,
    env: { SUBITO_TRACE: "t.pftrace", SUBITO_CATEGORIES: "http.*" },
  }).done;
  const trace = await openHealthy(folder.file("t.pftrace"));
  assert.deepEqual(categoriesOf(trace), ["http.client", "http.server"]);
});
