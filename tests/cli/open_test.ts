import { assert } from "../support/mod.ts";
import { folderWith, SAMPLE } from "./sample.ts";
import { startSubito, subito } from "./subito.ts";

const UI = "https://ui.perfetto.dev";
const OPEN = ["open", "--no-browser", "--port", "0"];
const ADDRESS = /^https:\/\/ui\.perfetto\.dev\/#!\/\?url=(http:\/\/127\.0\.0\.1:\d+\/.*)\n/;

Deno.test("open serves that one file to the UI's origin alone, and then ends", async () => {
  using folder = folderWith();
  folder.write("other.txt", "private");
  await using child = startSubito(folder, [...OPEN, "t.pftrace"]);
  const [, url] = await child.printed(ADDRESS);
  using client = Deno.createHttpClient({ allowHost: true });
  const refusals = [
    [url, { origin: "https://example.com" }, 403],
    [url, { origin: "null" }, 403],
    [url, { "sec-fetch-site": "cross-site" }, 403],
    [url, { origin: UI, host: "example.com" }, 403],
    [new URL("other.txt", url), { origin: UI }, 404],
    [new URL("/", url), { origin: UI }, 404],
  ];
  for (const [address, headers, status] of refusals) {
    const response = await fetch(address, { headers, client });
    assert.deepEqual(
      [response.status, response.headers.get("access-control-allow-origin"), await response.text()],
      [status, null, ""],
    );
  }
  assert.equal((await fetch(url, { method: "OPTIONS", headers: { origin: UI } })).status, 204);
  const response = await fetch(url, { headers: { origin: UI } });
  assert.equal(response.headers.get("access-control-allow-origin"), UI);
  assert.deepEqual(await response.bytes(), new Uint8Array(SAMPLE));
  assert.equal((await child.done).code, 0);
});

Deno.test("open serves standard input", async () => {
  using folder = folderWith();
  await using child = startSubito(folder, [...OPEN, "-"], { stdin: SAMPLE });
  const response = await fetch((await child.printed(ADDRESS))[1], { headers: { origin: UI } });
  assert.deepEqual(await response.bytes(), new Uint8Array(SAMPLE));
});

Deno.test("open fails on an empty file, and on a port that is taken", async () => {
  using folder = folderWith();
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const empty = await subito(folder, [...OPEN, folder.write("empty", "")]);
  const busy = await subito(folder, ["open", "-n", "--port", `${taken.addr.port}`, "t.pftrace"]);
  assert.deepEqual([empty.code, busy.code], [1, 1]);
  assert.match(empty.stderr, /it is empty/);
  assert.match(busy.stderr, /Cannot serve on port \d+: Address already in use/);
});
