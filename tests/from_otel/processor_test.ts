import * as api from "npm:@opentelemetry/api@1.10.0";
import { AsyncLocalStorageContextManager } from "npm:@opentelemetry/context-async-hooks@3.1.2";
import {
  InMemorySpanExporter,
  SimpleSpanProcessor,
  TracerProvider,
} from "npm:@opentelemetry/sdk-trace@3.1.2";
import { otelInterceptor } from "../../interceptors/otel.ts";
import { category } from "../../mod.ts";
import { SubitoSpanProcessor } from "../../src/otel/mod.ts";
import { assert, openHealthy, recordBytes, sleep } from "../support/mod.ts";

api.context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
const app = category("app");

async function runOnSdk(optionsFor, copier = new SubitoSpanProcessor()) {
  const exporter = new InMemorySpanExporter(),
    spanProcessors = [copier, new SimpleSpanProcessor({ exporter })];
  const tracer = new TracerProvider({ spanProcessors }).getTracer("sdk");
  const { bytes } = await recordBytes(
    () =>
      tracer.startActiveSpan("SDK root", { attributes: { early: 1 } }, async (root) => {
        tracer.startSpan("SDK child").end();
        await app.span("Span", () => sleep(1).then(() => tracer.startSpan("SDK in span").end()));
        app.scope("Slice", () => tracer.startSpan("SDK in slice").end());
        root.setAttribute("late", 2).addEvent("Event").end();
      }),
    optionsFor(spanProcessors),
  );
  const spans = exporter.getFinishedSpans();
  const parentOf = (span) =>
    spans.find((other) => other.spanContext().spanId === span.parentSpanContext?.spanId)?.name;
  return {
    trace: await openHealthy(bytes),
    spans,
    parents: spans.map((span) => [span.name, parentOf(span)]).sort(),
  };
}

Deno.test("the SDK's spans are copied into the trace with their ids, and its own export is unchanged", async () => {
  const { trace, spans, parents } = await runOnSdk(() => ({}));
  assert.deepEqual(parents, [["SDK child", "SDK root"], ["SDK in slice", "SDK root"], [
    "SDK in span",
    "SDK root",
  ], ["SDK root", undefined]]);
  assert.deepEqual([trace.args("SDK root"), trace.count("Event")], [{ early: 1, late: 2 }, 1]);
  assert.equal(trace.value("select depth from slice where name = 'SDK child'"), 1);
  assert.equal(
    trace.value(
      "select extract_arg(arg_set_id, 'span.span_id') from slice where name = 'SDK root'",
    ),
    spans.at(-1).spanContext().spanId,
  );
});

Deno.test("with both directions on, each span is exported once, under its parent, and none loops", async () => {
  const { trace, parents } = await runOnSdk((spanProcessors) => ({
    interceptors: [otelInterceptor({ spanProcessors })],
  }));
  assert.deepEqual(parents, [
    ["SDK child", "SDK root"],
    ["SDK in slice", "Slice"],
    ["SDK in span", "Span"],
    ["SDK root", undefined],
    ["Slice", "SDK root"],
    ["Span", "SDK root"],
  ]);
  assert.equal(trace.names().length, 7);
});

Deno.test("on request, Subito exports the copies with the SDK's exact times", async () => {
  const exporter = new InMemorySpanExporter();
  const { spans } = await runOnSdk(
    () => ({ interceptors: [otelInterceptor({ exporter })] }),
    new SubitoSpanProcessor({ export: true }),
  );
  const essence = (
    span,
  ) => [
    span.spanContext().spanId,
    span.startTime,
    span.endTime,
    span.attributes,
    span.events.map(({ time }) => time),
  ];
  assert.deepEqual(
    exporter.getFinishedSpans().filter(({ name }) => name.startsWith("SDK")).map(essence),
    spans.map(essence),
  );
});
