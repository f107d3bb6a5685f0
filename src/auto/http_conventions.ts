/**
 * OpenTelemetry's conventions for HTTP spans, less anything that may be a secret.
 *
 * @module
 */

import { StatusCode } from "../generated/otlp.ts";
import { messageOf } from "../platform/text.ts";
import type { Span } from "../span/span.ts";
import { quietly } from "./patch.ts";
import { originOf, type Target } from "./request_target.ts";

export const SERVER = 1, CLIENT = 2;

const METHODS = [
  "GET",
  "HEAD",
  "POST",
  "PUT",
  "DELETE",
  "CONNECT",
  "OPTIONS",
  "TRACE",
  "PATCH",
  "QUERY",
];

export function spanNameOf(method: string): string {
  return METHODS.includes(method) ? method : "HTTP";
}

export function serverAttributes(method: string, target: Target, headers: Headers): object {
  const { origin, path, query } = target, isKnown = METHODS.includes(method);
  return {
    "http.request.method": isKnown ? method : "_OTHER",
    "http.request.method_original": isKnown ? undefined : method,
    "server.address": origin.address,
    "server.port": origin.port,
    "url.scheme": origin.scheme,
    "url.path": path,
    "url.query": query === "" ? undefined : redactQuery(query),
    "user_agent.original": headers.get("user-agent") ?? undefined,
  };
}

export function clientAttributes(method: string, url: URL): object {
  const { address, port } = originOf(url), isKnown = METHODS.includes(method);
  const query = url.search && `?${redactQuery(url.search.slice(1))}`;
  return {
    "http.request.method": isKnown ? method : "_OTHER",
    "http.request.method_original": isKnown ? undefined : method,
    "server.address": address,
    "server.port": port,
    "url.full": url.origin + url.pathname + query,
  };
}

/** A query with its keys alone. A member that is no pair may be a token, so it goes too. */
function redactQuery(query: string): string {
  return query.split("&").map((member) => member.replace(/^([^=]*=)?.*$/s, "$1REDACTED")).join("&");
}

/** Notes a response. For a server, a 4xx status is the client's error and not the span's. */
export function noteStatus(span: Span, status: number): void {
  span.set("http.response.status_code", status);
  if (status < (span.kind === SERVER ? 500 : 400)) return;
  span.set("error.type", String(status)).setStatus({ code: StatusCode.ERROR });
}

/** Notes an error, without the credentials and query values of the URLs that it may quote. */
export function noteError(span: Span, error: unknown): void {
  const redact = (text: string): string =>
    text.replace(/\/\/[^\s/]*@/g, "//").replace(
      /\?(\S*[^\s)'",.:])/g,
      (_, query) => `?${redactQuery(query)}`,
    );
  const { name = "Error", stack = "" } =
    quietly(() => error instanceof Error ? { name: error.name, stack: error.stack } : {}) ?? {};
  span.set("error.type", name).fail({
    name,
    message: redact(messageOf(error)),
    stack: redact(messageOf(stack)),
  });
}
