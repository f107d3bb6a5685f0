import { assert, openHealthy } from "../support/mod.ts";
import { startReceiver } from "../support/otlp_receiver.ts";
import { folderWith, SAMPLE } from "./sample.ts";
import { subito } from "./subito.ts";

Deno.test("export --to otlp delivers slices as spans with their parents, and counters as gauges", async () => {
  using folder = folderWith();
  await using receiver = startReceiver();
  const { code, stderr } = await subito(
    folder,
    ["export", "t.pftrace", "--to", "otlp", "--url", receiver.url, "--service-name", "game"],
    { env: { OTEL_EXPORTER_OTLP_HEADERS: "x-key=1" } },
  );
  assert.equal(code, 0);
  assert.match(
    stderr,
    new RegExp(`^subito: exported ${receiver.spans.length} spans and \\d+ counter`),
  );
  const frame = receiver.spans.find(({ attributes }) => attributes.frame === 0);
  assert.equal(receiver.spans.filter(({ name }) => name === "Paint").length, 10);
  assert.ok(
    receiver.spans.some((span) => span.name === "Paint" && span.parentSpanId === frame.spanId),
  );
  assert.equal(BigInt(frame.endTimeUnixNano) - BigInt(frame.startTimeUnixNano), 10_000_000n);
  assert.deepEqual([frame.name, frame.resource["service.name"]], ["Frame", "game"]);
  assert.equal(receiver.gauges[0].name, "fps");
  assert.equal(receiver.requests[0].headers.get("x-key"), "1");
});

Deno.test("export --to otlp exits with 1 if the backend refuses", async () => {
  using folder = folderWith();
  await using receiver = startReceiver(() => new Response(null, { status: 401 }));
  const { code, stderr } = await subito(folder, [
    "export",
    "t.pftrace",
    "--to",
    "otlp",
    "--url",
    receiver.url,
  ]);
  assert.equal(code, 1);
  assert.match(stderr, /401.*could not deliver \d+ spans/s);
});

Deno.test("export --to json gives the trace processor the same slices, counters and flows", async () => {
  using folder = folderWith();
  await subito(folder, ["export", "t.pftrace", "--to", "json", "-o", "t.json"]);
  const json = await openHealthy(folder.file("t.json")), original = await openHealthy(SAMPLE);
  for (
    const sql of [
      "select name, category, depth, ts / 1000, round(dur / 1e3) from slice order by ts",
      "select value from counter order by ts",
      "select a.name, b.name from flow join slice a on a.id = slice_out join slice b on b.id = slice_in",
    ]
  ) {
    assert.ok(original.rows(sql).length > 0);
    assert.deepEqual(json.rows(sql), original.rows(sql));
  }
  assert.deepEqual(json.args("Fetch", "args."), { size: 5 });
  assert.deepEqual(
    json.column("select name from thread where name not null and tid > 0 order by 1"),
    [
      "Requests",
      "main",
    ],
  );
});
