/**
 * A server that makes the spans of a request through BACKEND, WARM_UP times before it listens.
 * Whenever it is asked, it flushes, and tells its port, its requests and its CPU time.
 *
 * @module
 */

import { emitRequest } from "../cases/spans.ts";
import { openBackend } from "./backends.ts";
import { processCpu, tell } from "./usage.ts";
import { runWorkload, WORKLOADS } from "./workloads.ts";

const backend = await openBackend(Deno.args[0]), tracer = WORKLOADS.request.tracer();
let requests = Number(Deno.args[1] ?? 0);
await runWorkload(WORKLOADS.request, backend, requests);

const { addr: { port } } = Deno.serve(
  { hostname: "127.0.0.1", port: 0, onListen() {} },
  async () => {
    await emitRequest(tracer);
    return Response.json([++requests]);
  },
);
while (await tell({ port, requests, process: processCpu() })) await backend.flush();
await backend.close?.();
Deno.exit();
