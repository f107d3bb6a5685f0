/** The services of examples/jaeger/ against a real Jaeger, where it is on PATH. */

import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { assert, deno, PROJECT, spawn, until } from "../support/mod.ts";

const ignore = !Deno.env.get("PATH").split(":").some((folder) => existsSync(`${folder}/jaeger`));
if (ignore) console.warn("Skipped: the test against a real Jaeger, as jaeger is not on PATH.");

const example = (name) => fileURLToPath(new URL(`examples/jaeger/${name}`, PROJECT));

/** Both are held at once, so that they differ. */
function freePorts() {
  using otlp = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using query = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return { JAEGER_OTLP_PORT: `${otlp.addr.port}`, JAEGER_QUERY_PORT: `${query.addr.port}` };
}

async function startJaeger() {
  const env = freePorts(), jaeger = spawn("jaeger", ["--config", example("jaeger.yaml")], { env });
  let ended;
  jaeger.done.then((result) => ended = result);
  const answers = (port) =>
    fetch(`http://127.0.0.1:${port}/`).then((response) => response.bytes(), () => false);
  try {
    await until(async () => {
      if (ended) throw new Error(`jaeger has ended: ${ended.stderr}`);
      return await answers(env.JAEGER_OTLP_PORT) && await answers(env.JAEGER_QUERY_PORT);
    });
  } catch (error) {
    await jaeger[Symbol.asyncDispose]();
    throw error;
  }
  return { ...jaeger, env, api: `http://127.0.0.1:${env.JAEGER_QUERY_PORT}/api` };
}

const dataAt = async (url) => (await (await fetch(url)).json()).data;
const objectOf = (pairs) => Object.fromEntries(pairs.map(({ key, value }) => [key, value]));

/** The spans of Jaeger's trace by "service: name", which also stands for them in references. */
function spansOf({ spans, processes }) {
  const labels = new Map(spans.map((span) => [
    span.spanID,
    `${processes[span.processID].serviceName}: ${span.operationName}${
      objectOf(span.tags)["http.request.method"] ? ` (${objectOf(span.tags)["span.kind"]})` : ""
    }`,
  ]));
  assert.equal(new Set(labels.values()).size, spans.length);
  const referred = ({ references }, type) =>
    references.filter(({ refType }) => refType === type)
      .map(({ spanID }) => labels.get(spanID) ?? spanID);
  return Object.fromEntries(spans.map((span) => [labels.get(span.spanID), {
    parents: referred(span, "CHILD_OF"),
    links: referred(span, "FOLLOWS_FROM"),
    tags: objectOf(span.tags),
    events: span.logs.map(({ fields }) => objectOf(fields)),
    pid: objectOf(processes[span.processID].tags)["process.pid"],
    start: span.startTime,
  }]));
}

Deno.test("Jaeger has one trace of two services and their Workers", { ignore }, async (test) => {
  await using jaeger = await startJaeger();
  const startedAt = Date.now();
  const { code, stdout, stderr } = await deno(["run", "--quiet", "-A", example("main.ts")], {
    env: jaeger.env,
  }).done;
  assert.deepEqual([code, stderr], [0, ""]);
  const [trace] = await dataAt(/As JSON: +(\S+)/.exec(stdout)[1]), spans = spansOf(trace);
  /** One thing of each span, leaving out the spans that have none. */
  const each = (pick) =>
    Object.fromEntries(
      Object.entries(spans).map(([label, span]) => [label, pick(span)])
        .filter(([, found]) => found.length > 0),
    );

  await test.step("a search for either service finds that trace and no other", async () => {
    for (const service of ["shop", "stock"]) {
      const found = await dataAt(`${jaeger.api}/traces?service=${service}`);
      assert.deepEqual(found.map(({ traceID }) => traceID), [trace.traceID]);
    }
    assert.notEqual(spans["shop: checkout"].pid, spans["stock: Reserve"].pid);
  });

  await test.step("each span has its parent, across HTTP and into Workers", () => {
    assert.deepEqual(each(({ parents }) => [parents.join()]), {
      "shop: POST (server)": [""],
      "shop: checkout": ["shop: POST (server)"],
      "shop: Validate": ["shop: checkout"],
      "shop: Price": ["shop: checkout"],
      "shop: Add prices": ["shop: Price"],
      "shop: POST (client)": ["shop: checkout"],
      "stock: POST (server)": ["shop: POST (client)"],
      "stock: Read cache": ["stock: POST (server)"],
      "stock: Reserve": ["stock: POST (server)"],
      "stock: Count shelves": ["stock: Reserve"],
      "shop: charge": ["shop: checkout"],
      "shop: charge again": ["shop: checkout"],
    });
  });

  await test.step("each span starts while the example runs", () => {
    const isOutside = ({ start }) => start < 1000 * startedAt || start > 1000 * Date.now();
    assert.deepEqual(Object.values(spans).filter(isOutside), []);
  });

  await test.step("attributes keep their types, and scopes and threads their names", () => {
    const expected = {
      "shop: POST (server)": { "url.path": "/orders", "http.response.status_code": 200 },
      "shop: POST (client)": { "server.address": "127.0.0.1", "http.response.status_code": 200 },
      "stock: POST (server)": { "url.path": "/reserve", "http.request.method": "POST" },
      "shop: checkout": {
        item: "teapot",
        gift: true,
        "otel.scope.name": "orders",
        "otel.scope.version": "1.0.0",
      },
      "shop: charge": { amount: 27.5, "span.kind": "client" },
      "shop: Validate": { lines: 2, "otel.scope.name": "shop", "thread.name": "main" },
      "shop: Add prices": { terms: 2, "thread.name": "shop worker" },
      "stock: Reserve": { item: "teapot", left: 6 },
      "stock: Count shelves": { terms: 3, "thread.name": "stock worker" },
    };
    for (const [label, tags] of Object.entries(expected)) {
      const found = Object.keys(tags).map((key) => [key, spans[label].tags[key]]);
      assert.deepEqual({ [label]: Object.fromEntries(found) }, { [label]: tags });
    }
  });

  await test.step("an instant, an API event and a rejection are events", () => {
    const { "exception.stacktrace": stack } = spans["stock: Read cache"].events[0];
    assert.match(stack, /the cache is down\n.*stock\.ts/);
    assert.deepEqual(each(({ events }) => events), {
      "shop: Validate": [{ event: "Coupon", code: "TEA10" }],
      "shop: checkout": [{ event: "reserved", left: 6 }],
      "stock: Read cache": [{
        event: "exception",
        "exception.type": "Error",
        "exception.message": "the cache is down",
        "exception.stacktrace": stack,
      }],
    });
  });

  await test.step("a link leads to the span that it names", () => {
    assert.deepEqual(each(({ links }) => links), { "shop: charge again": ["shop: charge"] });
  });

  await test.step("failures are marked, with their messages", () => {
    const status = ({ tags }) =>
      [tags["otel.status_code"], tags["otel.status_description"], tags.error].filter(Boolean);
    assert.deepEqual(each(status), {
      "shop: charge": ["ERROR", "the bank timed out", true],
      "shop: charge again": ["OK"],
      "stock: Read cache": ["ERROR", "the cache is down", true],
    });
  });
});
