import { activeSpan, findForeignManager, runInSpan } from "../context/context.ts";
import { refOf, type SpanRef } from "../context/span_ref.ts";
import { fromCarrier } from "../context/w3c.ts";
import { denoTraces } from "../platform/deno_internals.ts";
import type { TracePoints } from "../category/category.ts";
import { recording } from "../track_event/sessions.ts";
import { adopted, startSpan } from "../span/run_span.ts";
import { noteError, noteStatus, SERVER, serverAttributes, spanNameOf } from "./http_conventions.ts";
import { patch, quietly, type Undo } from "./patch.ts";
import { targetOf } from "./request_target.ts";

type Handler = (request: Request, info: Deno.ServeHandlerInfo) => Response | Promise<Response>;

const { then } = Promise.prototype;
const SWITCHING_PROTOCOLS = 101;

/** Records each request to `Deno.serve`, from its arrival to the last byte of its response. */
export function instrumentServe(category: TracePoints): Undo {
  // Deno reads a handler's length, and so refuses one whose length throws.
  const isHandler = (value: unknown): boolean =>
    typeof value === "function" && quietly(() => value.length) !== undefined;
  const wrap = (handler: unknown): unknown =>
    isHandler(handler) ? traceHandler(category, handler as Handler) : handler;
  return patch(Deno, "serve", (serve) =>
    ((...args: unknown[]) => {
      const [first, second] = args;
      if (typeof first === "object" && first !== null) {
        // The options may have getters that need their own object as `this`.
        args[0] = new Proxy({}, {
          get: (_, key) =>
            key === "handler" ? wrap(Reflect.get(first, key)) : Reflect.get(first, key),
          has: (_, key) => key in first,
        });
      } else if (args.length > 0) args[0] = wrap(first);
      if (args.length > 1) args[1] = wrap(second);
      return Reflect.apply(serve, Deno, args);
    }) as typeof serve);
}

function traceHandler(category: TracePoints, handler: Handler): Handler {
  return (request, info) => {
    const target = category.enabled ? targetOf(request.url) : undefined;
    if (!target) return handler(request, info);
    const { method, headers } = request;
    findForeignManager();
    const parent = denoTraces() ? refOf(activeSpan()) : parentIn(headers);
    const attributes = serverAttributes(method, target, headers);
    const span = startSpan(category, spanNameOf(method), parent, { kind: SERVER, attributes });

    const answer = (response: Response): Response => {
      const status = statusOf(response);
      noteStatus(span, status ?? 500);
      if (status === SWITCHING_PROTOCOLS || status === undefined) span.end();
      else info.completed.then(() => span.end(), abort);
      return response;
    };
    const abort = (error: unknown): void => {
      noteError(span, error);
      span.end();
    };
    const fail = (error: unknown): never => {
      abort(error);
      throw error;
    };
    let result: ReturnType<Handler>;
    try {
      result = runInSpan(span, recording.exporting !== 0, () => adopted(handler(request, info)));
    } catch (error) {
      return fail(error);
    }
    return statusOf(result) === undefined
      ? then.call(Promise.resolve(result), answer, fail) as Promise<Response>
      : answer(result as Response);
  };
}

/** `undefined` for anything but a response. A handler can return any value. */
function statusOf(response: unknown): number | undefined {
  try {
    return response instanceof Response ? response.status : undefined;
  } catch {
    return undefined;
  }
}

function parentIn(headers: Headers): SpanRef | undefined {
  const traceparent = headers.get("traceparent");
  return traceparent === null ? undefined : fromCarrier(traceparent, headers.get("tracestate"));
}
