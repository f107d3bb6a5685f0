/**
 * An HTTP server that counts primes on a pool of Workers, traced under its own load into a file,
 * the console and an OpenTelemetry exporter.
 *
 * @module
 */

import { InMemorySpanExporter } from "npm:@opentelemetry/sdk-trace@3.1.2";
import { consoleInterceptor } from "../../interceptors/console.ts";
import { otelInterceptor } from "../../interceptors/otel.ts";
import { category, startTracing } from "../../mod.ts";
import { Pool } from "./pool.ts";

const FILE = "demo.pftrace", REQUESTS = 400, CLIENTS = 8;

const server = category("server"), client = category("client");
const exporter = new InMemorySpanExporter();
const session = await startTracing({ file: FILE, interceptors: [otelInterceptor({ exporter })] });

const pool = new Pool(3);
const listener = Deno.serve(
  { hostname: "127.0.0.1", port: 0, onListen() {} },
  (request) =>
    server.span("GET /primes", async (span) => {
      const below = server.scope(
        "Parse",
        () => Number(new URL(request.url).searchParams.get("below")),
      );
      const primes = await pool.countPrimes(below);
      span.set("primes", primes);
      return server.scope("Render", () => Response.json({ below, primes }));
    }),
);

function ask(below: number): Promise<unknown> {
  const url = `http://127.0.0.1:${listener.addr.port}/primes?below=${below}`;
  return client.span("Ask", async () => await (await fetch(url)).json(), { below });
}

let sent = 0;
await Promise.all(Array.from({ length: CLIENTS }, async () => {
  while (sent++ < REQUESTS) await ask(10_000 + sent * 7919 % 200_000);
}));

// A second session, beside the first, shows one more request as it happens.
console.log("One request, in the console:\n");
{
  await using _ = await startTracing({ interceptors: [consoleInterceptor()] });
  await ask(500_000);
}

await listener.shutdown();
const { stats } = await session.stop();
pool.close();

console.log(`
${exporter.getFinishedSpans().length} spans reached the OpenTelemetry exporter, and ${stats.dropped} events were dropped.
${FILE} has all ${REQUESTS + 1} requests. Drag it into https://ui.perfetto.dev, or run:

  deno task subito open ${FILE}`);
