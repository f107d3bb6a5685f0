/**
 * An OTLP/HTTP backend on loopback. It decodes with the schema that OpenTelemetry's own package ships.
 *
 * @module
 */

import { Buffer } from "node:buffer";
import { gunzipSync } from "node:zlib";
import root from "npm:@opentelemetry/otlp-transformer@0.207.0/build/src/generated/root.js";

const { trace, metrics } = root.opentelemetry.proto.collector;
const PLAIN = { longs: String, arrays: true, defaults: true, oneofs: true };

function valueOf(any) {
  switch (any?.value) {
    case undefined:
      return null;
    case "intValue":
      return Number.isSafeInteger(+any.intValue) ? +any.intValue : BigInt(any.intValue);
    case "arrayValue":
      return any.arrayValue.values.map(valueOf);
    case "kvlistValue":
      return attributesOf(any.kvlistValue.values);
    case "bytesValue":
      return new Uint8Array(any.bytesValue);
    default:
      return any[any.value];
  }
}

const attributesOf = (list) =>
  Object.fromEntries(list.map(({ key, value }) => [key, valueOf(value)]));
const hex = (bytes) => Buffer.from(bytes ?? []).toString("hex");
const tidy = (item) => ({ ...item, attributes: attributesOf(item.attributes) });
const withIds = (item) => ({ ...tidy(item), traceId: hex(item.traceId), spanId: hex(item.spanId) });

export function decodeSpans(body) {
  const type = trace.v1.ExportTraceServiceRequest;
  return type.toObject(type.decode(body), PLAIN).resourceSpans.flatMap(
    ({ resource, scopeSpans }) => {
      const attributes = attributesOf(resource.attributes);
      return scopeSpans.flatMap(({ scope, schemaUrl, spans }) =>
        spans.map((span) => ({
          ...withIds(span),
          parentSpanId: hex(span.parentSpanId),
          events: span.events.map(tidy),
          links: span.links.map(withIds),
          scope: { name: scope.name, version: scope.version, schemaUrl },
          resource: attributes,
        }))
      );
    },
  );
}

function decodeMetrics(body) {
  const type = metrics.v1.ExportMetricsServiceRequest;
  return type.toObject(type.decode(body), PLAIN).resourceMetrics
    .flatMap(({ scopeMetrics }) => scopeMetrics.flatMap(({ metrics }) => metrics));
}

export const partialSuccess = (rejectedSpans, errorMessage) =>
  new Response(
    trace.v1.ExportTraceServiceResponse.encode({ partialSuccess: { rejectedSpans, errorMessage } })
      .finish(),
  );

/** `respond(number)` may answer a request in the backend's place. If it does not, the data is kept. */
export function startReceiver(respond = (_number) => undefined, port = 0) {
  const spans = [], gauges = [], requests = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port, onListen() {} }, async (request) => {
    const path = new URL(request.url).pathname, headers = new Headers(request.headers);
    const raw = await request.bytes().catch(() => undefined);
    const response = await respond(requests.push({ path, headers, at: performance.now() }));
    if (response || !raw) return response ?? new Response(null, { status: 400 });
    const body = headers.get("content-encoding") === "gzip" ? gunzipSync(raw) : raw;
    if (path.endsWith("metrics")) gauges.push(...decodeMetrics(body));
    else for (const span of decodeSpans(body)) spans.push(span);
    return new Response(null, { headers: { "content-type": "application/x-protobuf" } });
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}`,
    port: server.addr.port,
    spans,
    gauges,
    requests,
    named: (name) => spans.find((span) => span.name === name),
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}
