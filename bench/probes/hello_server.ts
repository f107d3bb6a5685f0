/**
 * A server that knows nothing of tracing. Whenever it is asked, it tells its port, its requests and
 * its CPU time.
 *
 * @module
 */

import { processCpu, tell } from "./usage.ts";

let requests = 0;
const { addr: { port } } = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () => {
  requests++;
  return new Response("Hello, world");
});
while (await tell({ port, requests, process: processCpu() }));
Deno.exit();
