import { runUntraced } from "../context/context.ts";
import { ExportResponse, ExportResponsePartialSuccess, RpcStatus } from "../generated/otlp.ts";
import { concat } from "../platform/bytes.ts";
import { withoutDenoTracing } from "../platform/deno_internals.ts";
import { messageOf } from "../platform/text.ts";
import { afterInBackground } from "../platform/timers.ts";
import { ProtoReader } from "../protozero/proto_reader.ts";
import { ignoreMalformed } from "../reader/event.ts";
import type { Destination } from "./settings.ts";

/** What came of one request. */
export interface Outcome {
  /** How many items the backend did not take. */
  readonly rejected: number;
  /** Whether OTLP says to try again, and how long the backend asked us to wait. */
  readonly retry?: { readonly afterMs: number | undefined };
  readonly problem?: string | undefined;
  /** Whether this is how a server answers that takes no body without a Content-Length. */
  readonly mayNeedLength?: boolean;
}

const RETRYABLE = [429, 502, 503, 504];
const NEEDS_LENGTH = [400, 411, 501];
const MAX_RESPONSE_BYTES = 4 << 20;
const MAX_PROBLEM_CHARS = 300;

/** Posts one request. It never rejects. */
export async function post(
  { url, headers, gzip, timeoutMs }: Destination,
  body: BodyInit,
  count: number,
  signal: AbortSignal,
): Promise<Outcome> {
  const request = new Headers([["user-agent", "subito-otlp"], ...headers]);
  request.set("content-type", "application/x-protobuf");
  if (gzip) request.set("content-encoding", "gzip");
  const timeout = new AbortController();
  const timer = afterInBackground(
    timeoutMs,
    () => timeout.abort(new Error(`no answer within ${timeoutMs} ms`)),
  );
  try {
    // A redirect is not followed, as it would take the headers elsewhere.
    const response = await runUntraced(() =>
      withoutDenoTracing(() =>
        fetch(url, {
          method: "POST",
          headers: request,
          body,
          redirect: "manual",
          signal: AbortSignal.any([signal, timeout.signal]),
        })
      )
    );
    const reply = await readBody(response);
    if (response.ok) {
      return reply
        ? partialSuccess(reply, count)
        : { rejected: count, problem: "the response is too large" };
    }
    const problem = `HTTP ${response.status}${reply ? reasonIn(reply) : ""}`;
    if (!RETRYABLE.includes(response.status)) {
      return { rejected: count, problem, mayNeedLength: NEEDS_LENGTH.includes(response.status) };
    }
    return {
      rejected: count,
      problem,
      retry: { afterMs: retryAfter(response.headers.get("retry-after")) },
    };
  } catch (error) {
    const problem = messageOf((error as Error).cause ?? error);
    return { rejected: count, problem, retry: { afterMs: undefined } };
  } finally {
    timer.cancel();
  }
}

/** `undefined` if it is too large. The status has come, so a body that breaks off counts as empty. */
async function readBody(response: Response): Promise<Uint8Array | undefined> {
  const parts: Uint8Array[] = [];
  let size = 0;
  try {
    for await (const part of response.body ?? []) {
      if ((size += part.length) > MAX_RESPONSE_BYTES) return undefined;
      parts.push(part);
    }
  } catch {
    parts.length = 0;
  }
  return concat(parts);
}

function partialSuccess(reply: Uint8Array, count: number): Outcome {
  let rejected = 0, problem: string | undefined;
  try {
    const response = new ProtoReader(reply);
    for (
      const partial = response.find(ExportResponse.partialSuccess) ? response.message() : response;
      partial.next();
    ) {
      if (partial.field === ExportResponsePartialSuccess.rejected) {
        rejected = Math.max(0, Math.min(count, partial.int()));
      }
      if (partial.field === ExportResponsePartialSuccess.errorMessage) {
        problem = partial.string().slice(0, MAX_PROBLEM_CHARS);
      }
    }
  } catch (error) {
    return ignoreMalformed(error, { rejected: 0 });
  }
  return { rejected, problem: problem || (rejected > 0 ? "the backend rejected some" : undefined) };
}

function reasonIn(reply: Uint8Array): string {
  try {
    const status = new ProtoReader(reply);
    return status.find(RpcStatus.message) ? `: ${status.string().slice(0, MAX_PROBLEM_CHARS)}` : "";
  } catch (error) {
    return ignoreMalformed(error, "");
  }
}

/** The header holds seconds or a date. */
function retryAfter(header: string | null): number | undefined {
  const ms = /^\d+$/.test(header ?? "")
    ? 1000 * Number(header)
    : Date.parse(header ?? "") - Date.now();
  return Number.isNaN(ms) ? undefined : Math.max(0, ms);
}
