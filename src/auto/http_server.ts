import { activeSpan, findForeignManager, runInSpan } from "../context/context.ts";
import { refOf, type SpanRef } from "../context/span_ref.ts";
import { fromCarrier } from "../context/w3c.ts";
import { denoTraces } from "../platform/deno_internals.ts";
import type { TracePoints } from "../category/category.ts";
import { recording } from "../track_event/sessions.ts";
import { adopted, startSpan } from "../span/run_span.ts";
import { noteError, noteStatus, SERVER, serverAttributes, spanNameOf } from "./http_conventions.ts";
import { patch, type Undo } from "./patch.ts";
import { targetOf } from "./request_target.ts";

type Handler = (request: Request, info: Deno.ServeHandlerInfo) => Response | Promise<Response>;

const SWITCHING_PROTOCOLS = 101;

/** Records each request to `Deno.serve`, from its arrival to the last byte of its response. */
export function instrumentServe(category: TracePoints): Undo {
  const wrap = (handler: unknown): unknown =>
    typeof handler === "function" ? traceHandler(category, handler as Handler) : handler;
  return patch(Deno, "serve", (serve) =>
    ((...args: unknown[]) => {
      const options = args[0] as { handler?: unknown } | undefined;
      if (typeof options?.handler === "function") {
        args[0] = Object.create(options, { handler: { value: wrap(options.handler) } });
      }
      return Reflect.apply(serve, Deno, args.map(wrap));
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
      const status = response instanceof Response ? response.status : 500;
      noteStatus(span, status);
      if (status === SWITCHING_PROTOCOLS || !(response instanceof Response)) span.end();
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
    return result instanceof Response ? answer(result) : Promise.resolve(result).then(answer, fail);
  };
}

function parentIn(headers: Headers): SpanRef | undefined {
  const traceparent = headers.get("traceparent");
  return traceparent === null ? undefined : fromCarrier(traceparent, headers.get("tracestate"));
}
