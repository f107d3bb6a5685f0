/**
 * A Hono server with a span and five slices a request, traced by BACKEND or by "none". It tells its
 * port, and then its CPU time whenever it is asked.
 *
 * @module
 */

import { Hono } from "npm:hono@4.13.27";
import { category } from "../../mod.ts";
import { openBackend } from "./backends.ts";
import { processCpu, tell } from "./usage.ts";

const STEPS = ["parse", "authorize", "query", "price", "render"];

const [name] = Deno.args, { tracer, flush } = await openBackend(name), shop = category("shop");

function inSpan<T>(step: string, work: () => T): T {
  const span = tracer.startSpan(step), result = work();
  span.end();
  return result;
}

const inStep: typeof inSpan = name === "sdk" ? inSpan : (step, work) => shop.scope(step, work);
const app = new Hono();
if (name !== "none") {
  app.use((context, next) => {
    const attributes = { "http.request.method": context.req.method, "url.path": context.req.path };
    return tracer.startActiveSpan("GET /items/:id", { kind: 1, attributes }, async (span) => {
      await next();
      span.setAttribute("http.response.status_code", context.res.status).end();
    });
  });
} else {
  app.use(async (_, next) => await next());
}
app.get("/items/:id", (context) => {
  const id = context.req.param("id");
  return context.json(STEPS.map((step) => inStep(step, () => ({ id, step }))));
});

const { addr: { port } } = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, app.fetch);
for (;;) {
  await tell({ port, process: processCpu() });
  await flush();
}
