import { Buffer } from "node:buffer";
import { startTracing } from "../../mod.ts";
import { parseTraceConfig } from "../../src/config/parse.ts";
import { assert, catchWarnings } from "../support/mod.ts";
import { mutations } from "../support/mutations.ts";

const TEXT = Deno.readTextFileSync(new URL("samples/flight_recorder.pbtxt", import.meta.url));
const CONFIG = {
  buffers: [{ sizeKb: 2048, fillPolicy: "RING_BUFFER" }],
  dataSources: [{
    config: {
      name: "track_event",
      trackEventConfig: { enabledCategories: ["café", "net.#1"], disabledCategories: ["*"] },
    },
  }],
  triggerConfig: {
    triggerMode: "STOP_TRACING",
    triggerTimeoutMs: 60000,
    triggers: [{ name: "slow", stopDelayMs: 500 }],
  },
};
const MINIMAL = 'buffers { size_kb: 64 } data_sources { config { name: "track_event" } }\n';
const refuses = (config, pattern) => assert.rejects(startTracing({ config }), pattern);

Deno.test("a config reads the same however it is written or saved", async () => {
  const utf16 = Buffer.from(`\ufeff${TEXT}`, "utf16le");
  const forms = {
    object: CONFIG,
    "snake case and numbers": { ...CONFIG, buffers: [{ size_kb: 2048n, fill_policy: 1 }] },
    text: TEXT,
    binary: (await parseTraceConfig(CONFIG)).bytes,
    "UTF-8": Buffer.from(TEXT),
    "UTF-8 with a mark": Buffer.from(`\ufeff${TEXT}`),
    "a string with a mark": `\ufeff${TEXT}`,
    "UTF-16LE": utf16,
    "UTF-16BE": Buffer.from(utf16).swap16(),
    "UTF-16 with no mark": utf16.subarray(2),
    CRLF: TEXT.replaceAll("\n", "\r\n"),
    CR: TEXT.replaceAll("\n", "\r"),
    "colons before braces": TEXT.replaceAll(" {", ": {"),
    "angle brackets": TEXT.replaceAll("{", "<").replaceAll("}", ">"),
    "no-break spaces": TEXT.replaceAll("  ", "\u00a0\u00a0"),
    "a leading newline": Buffer.from(`\n${TEXT}`),
  };
  for (const [form, input] of Object.entries(forms)) {
    assert.deepEqual((await parseTraceConfig(input)).config, CONFIG, form);
  }
});

Deno.test("a misspelt field gives its place and the nearest name", async () => {
  await refuses(
    TEXT.replace("fill_policy", "fil_policy"),
    /line 4: BufferConfig has no field "fil_policy"; did you mean "fill_policy"/,
  );
  await refuses({ buffers: [{ sizeKB: 1 }] }, /config.buffers\[0\]: .*did you mean "sizeKb"/);
});

Deno.test("a wrong value says what was expected", async () => {
  await refuses(TEXT.replace("RING_BUFFER", "RING"), /line 4: .*fill_?[pP]olicy.*RING_BUFFER/);
  await refuses(TEXT.replace("2048", "big"), /line 3: /);
  await refuses(TEXT.replace("2048", "2048 size_kb: 1"), /line 3: .*multiple values/);
  await refuses(TEXT.replace('"slow"', "“slow”"), /line 19: use straight quotes/);
  await refuses(Buffer.from(TEXT, "latin1"), /line 10: the text is not UTF-8/);
  await refuses({ durationMs: -1 }, /config.durationMs must be an integer that fits uint32/);
  await refuses({ buffers: {} }, /config.buffers must be an array/);
  await refuses(Uint8Array.of(0x0a, 0x7f, 0x01), /neither text nor a serialized TraceConfig/);
});

Deno.test("a config that cannot be run is refused for its real reason", async () => {
  const ftrace =
    'buffers { size_kb: 64 } data_sources { config { name: "linux.ftrace" ftrace_config { ftrace_events: "x" } } }';
  await refuses(
    `${ftrace} trigger_config { trigger_mode: START_TRACING triggers: { name: "a" } trigger_timeout_ms: 900000000 }`,
    /trigger_timeout_ms is 900000000, over the limit of 7 days/,
  );
  await refuses("", /no data source/);
  await refuses(
    MINIMAL.replace("name:", "target_buffer: 1 name:"),
    /target_buffer 1, but there is no such buffer/,
  );
  await refuses(MINIMAL.replace("64", "4000000"), /size_kb must be from 1 to 2097152/);
  await refuses(`${MINIMAL} write_into_file: true`, /needs the "file" option/);
  await refuses(`${MINIMAL} compression { zstd {} }`, /use deflate/);
  await refuses(
    MINIMAL.replace("name:", 'interceptor_config { name: "x" } name:'),
    /no interceptor "x"/,
  );
});

Deno.test("size and nesting have limits", async () => {
  await refuses(`#${"x".repeat(1 << 20)}`, /over the limit of 1048576 bytes/);
  await refuses(`data_sources { config { ftrace_config { ${"a {".repeat(100_000)}`, /max depth/);
});

Deno.test("what does not apply here gives one warning", async () => {
  using warnings = catchWarnings();
  const config = `${MINIMAL} notify_traceur: true
    data_sources { config { name: "linux.ftrace" ftrace_config { ftrace_events: "sched" compact_sched { enabled: true } } } }`;
  await (await startTracing({ config })).stop();
  assert.equal(warnings.lines.length, 1);
  assert.match(warnings.lines[0], /no effect here: notify_traceur, data source "linux.ftrace"/);
});

Deno.test("a mutated config gives a result or an error that says it is invalid", async () => {
  let results = 0;
  for (const original of [Buffer.from(TEXT), (await parseTraceConfig(CONFIG)).bytes]) {
    for (const bytes of mutations(original, 1000)) {
      await parseTraceConfig(bytes).then(
        () => results++,
        (error) => assert.match(error.message, /^Invalid trace config: /),
      );
    }
  }
  assert.ok(results > 0 && results < 2000);
});
