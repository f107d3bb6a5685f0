import type { Tracer } from "npm:@opentelemetry/api@1.10.0";

/** The span of every OpenTelemetry case. */
export function emitSpans(tracer: Tracer, count: number): void {
  for (let i = 0; i < count; i++) {
    tracer.startSpan("Work", { attributes: { id: i, user: "alice", hit: true } }).end();
  }
}
