import { findForeignManager, isUntraced, runInSpan } from "../context/context.ts";
import { depart } from "../span/handoff.ts";
import { denoTraces } from "../platform/deno_internals.ts";
import type { TracePoints } from "../category/category.ts";
import { currentParent } from "../track_event/recorder.ts";
import { recording } from "../track_event/sessions.ts";
import { startSpan } from "../span/run_span.ts";
import { CLIENT, clientAttributes, noteError, noteStatus, spanNameOf } from "./http_conventions.ts";
import { patch, type Undo } from "./patch.ts";

/** Records each `fetch` over HTTP until its headers arrive, and sends `traceparent` with it. */
export function instrumentFetch(category: TracePoints): Undo {
  return patch(globalThis, "fetch", (fetch) => (...args: Parameters<typeof fetch>) => {
    findForeignManager();
    if (!category.enabled || isUntraced() || args.length < 1) return fetch(...args);
    let request: Request;
    try {
      // This is the first thing that fetch does too.
      request = new Request(...args);
    } catch (error) {
      return Promise.reject(error);
    }
    const url = new URL(request.url);
    if (url.protocol !== "http:" && url.protocol !== "https:") return fetch(request);

    const traits = { kind: CLIENT, attributes: clientAttributes(request.method, url) };
    const span = startSpan(category, spanNameOf(request.method), currentParent(), traits);
    // With tracing of its own, Deno adds the headers.
    if (!denoTraces() && !request.headers.has("traceparent")) {
      for (const [name, value] of Object.entries(depart(span))) {
        request.headers.set(name, value);
      }
    }
    return runInSpan(span, recording.exporting !== 0, () => fetch(request)).then((response) => {
      noteStatus(span, response.status);
      span.end();
      return response;
    }, (error) => {
      noteError(span, error);
      span.end();
      throw error;
    });
  });
}
