/**
 * OpenTelemetry's conventions for HTTP spans, less anything that may be a secret. They are the same
 * for `Deno.serve`, `fetch` and node:http.
 *
 * @module
 */

import type { Context } from "../context/context.ts";
import { envList } from "../context/environment.ts";
import type { SpanRef } from "../context/span_ref.ts";
import type { Incoming } from "../from_otel/propagation.ts";
import { startSpan } from "../span/run_span.ts";
import type { Span } from "../span/span.ts";
import { currentParent } from "../track_event/parents.ts";
import type { CategoryState } from "../track_event/sessions.ts";
import { describeError, noteError, noteFailure } from "./failure.ts";
import { forwardingOf } from "./http_forwarding.ts";
import { redactQuery } from "./redaction.ts";
import { originOf, type Target } from "./request_target.ts";

const SERVER = 1, CLIENT = 2;
const STANDARD_METHODS = "GET HEAD POST PUT DELETE CONNECT OPTIONS TRACE PATCH QUERY".split(" ");
const OFFICIAL_CLIENT = /^@opentelemetry\/instrumentation-(?:http|fetch|undici)$/;

/** A request that has arrived. */
export interface ServerRequest {
  readonly method: string;
  readonly target: Target;
  readonly headers: Incoming;
  readonly peerAddress: string | undefined;
  readonly peerPort: number | undefined;
  readonly version?: string | undefined;
}

let knownMethods = STANDARD_METHODS;

export function readKnownMethods(): void {
  knownMethods = envList("OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS") ?? STANDARD_METHODS;
}

function spanNameOf(method: string): string {
  return knownMethods.includes(method) ? method : "HTTP";
}

export function startServerSpan(
  category: CategoryState,
  { method, target, headers, peerAddress, peerPort, version }: ServerRequest,
  parent: SpanRef | undefined,
  context: Context,
): Span {
  const { path, query } = target, isKnown = knownMethods.includes(method);
  const forwarding = forwardingOf(headers, target.origin), { origin } = forwarding ?? target;
  const attributes = {
    "http.request.method": isKnown ? method : "_OTHER",
    "http.request.method_original": isKnown ? undefined : method,
    "server.address": origin.address,
    "server.port": origin.port,
    "url.scheme": origin.scheme,
    "url.path": path,
    "url.query": query === "" ? undefined : redactQuery(query),
    "user_agent.original": headers.get("user-agent") ?? undefined,
    "client.address": forwarding?.client ?? peerAddress,
    "network.peer.address": peerAddress,
    "network.peer.port": peerPort,
    "network.protocol.version": version,
  };
  return startSpan(category, spanNameOf(method), parent, { kind: SERVER, attributes, context });
}

export function startClientSpan(category: CategoryState, method: string, url: URL): Span {
  const { address, port } = originOf(url), isKnown = knownMethods.includes(method);
  const query = url.search && `?${redactQuery(url.search.slice(1))}`;
  const user = url.username || url.password ? "REDACTED:REDACTED@" : "";
  const attributes = {
    "http.request.method": isKnown ? method : "_OTHER",
    "http.request.method_original": isKnown ? undefined : method,
    "server.address": address,
    "server.port": port,
    "url.full": `${url.protocol}//${user}${url.host}${url.pathname}${query}`,
  };
  return startSpan(category, spanNameOf(method), currentParent(), { kind: CLIENT, attributes });
}

/**
 * Whether the official HTTP instrumentation is making this request. It does so with its own client
 * span active, and a second span would trace the request twice.
 */
export function hasOfficialClientSpan(): boolean {
  const span = currentParent()?.original as
    | Partial<Span> & { instrumentationScope?: { name: string } }
    | undefined;
  return span?.kind === CLIENT &&
    OFFICIAL_CLIENT.test(span.instrumentationScope?.name ?? span.source?.category.name ?? "");
}

export function noteRoute(span: Span, method: string, route: string): void {
  span.set("http.route", route).updateName(`${spanNameOf(method)} ${route}`);
}

/** Notes a response. For a server, a 4xx status is the client's error and not the span's. */
export function noteStatus(span: Span, status: number): void {
  span.set("http.response.status_code", status);
  if (status >= (span.kind === SERVER ? 500 : 400)) noteFailure(span, String(status));
}

/** Notes what a handler threw. If the app has made a lesser status of it, the span has not failed. */
export function noteThrow(span: Span, error: unknown, status: number): void {
  if (status >= 500) noteError(span, error);
  else span.recordException(describeError(error));
}
