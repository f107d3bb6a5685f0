import type { Tracer } from "npm:@opentelemetry/api@1.10.0";

/** `SpanKind` and `SpanStatusCode`, for the cases that do not load the API. */
const SERVER = 1, CLIENT = 2, OK = 1;

const USER_AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) " +
  "Chrome/141.0.10 Safari/537.36";
const ORDER_QUERY = "SELECT id, customer_id, status, total, currency, created_at, updated_at " +
  "FROM orders WHERE id = $1 AND tenant_id = $2 LIMIT 1000000";
const ITEMS_QUERY = "SELECT id, order_id, product_id, quantity, unit_price, discount, tax_rate " +
  "FROM items WHERE order_id = $1 ORDER BY position LIMIT 1";

export const SPANS_PER_REQUEST = 3;

/** The simplest span: three attributes, no parent and no children. */
export function emitSpans(tracer: Tracer, count: number): void {
  for (let i = 0; i < count; i++) {
    tracer.startSpan("Work", { attributes: { id: i, user: "alice", hit: true } }).end();
  }
}

let requests = 0;

/** What the instrumentation of an HTTP server and of a database driver does for one request. */
export function emitRequest(tracer: Tracer): Promise<void> {
  const attributes = {
    "http.request.method": "GET",
    "url.scheme": "https",
    "url.path": `/orders/${requests++}`,
    "server.address": "shop.example.com",
    "server.port": 443,
    "client.address": "203.0.113.7",
    "network.protocol.version": "1.1",
    "user_agent.original": USER_AGENT,
  };
  return tracer.startActiveSpan("GET", { kind: SERVER, attributes }, async (span) => {
    await Promise.all([
      query(tracer, "SELECT orders", ORDER_QUERY),
      query(tracer, "SELECT items", ITEMS_QUERY),
    ]);
    span.addEvent("cache.miss", { "cache.name": "orders" });
    span.updateName("GET /orders/:id");
    span.setAttribute("http.route", "/orders/:id");
    span.setAttribute("http.response.status_code", 200);
    span.setStatus({ code: OK });
    span.end();
  });
}

async function query(tracer: Tracer, name: string, text: string): Promise<void> {
  const attributes = {
    "db.system.name": "postgresql",
    "db.namespace": "shop",
    "db.query.text": text,
    "server.address": "db.example.com",
    "server.port": 5432,
  };
  const span = tracer.startSpan(name, { kind: CLIENT, attributes });
  // The driver's wait, which makes the two queries overlap.
  await Promise.resolve();
  span.setAttribute("db.response.returned_rows", 1);
  span.end();
}
