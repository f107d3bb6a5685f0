import type { Tracer } from "npm:@opentelemetry/api@1.10.0";

/** A way to get spans to the OTLP backend that the environment names. */
export interface Backend {
  readonly tracer: Tracer;
  /** Resolves when the backend has every span, if this way can tell. */
  flush(): Promise<unknown>;
}

/** Sets one up, as its own manual says. "deno" needs OTEL_DENO=true. */
export async function openBackend(name: string): Promise<Backend> {
  const { context, trace } = await import("npm:@opentelemetry/api@1.10.0");
  let flush = (): Promise<unknown> => Promise.resolve();
  if (name === "subito") {
    const { startTracing } = await import("../../mod.ts");
    const { otlpInterceptor } = await import("../../interceptors/otlp.ts");
    const { SubitoTracerProvider } = await import("../../src/otel/mod.ts");
    new SubitoTracerProvider().register();
    const session = await startTracing({ interceptors: [otlpInterceptor()], bufferKb: 0 });
    flush = () => session.flush();
  } else if (name === "sdk2") {
    const { BasicTracerProvider, BatchSpanProcessor } = await import(
      "npm:@opentelemetry/sdk-trace-base@2.12.2"
    );
    const { OTLPTraceExporter } = await import(
      "npm:@opentelemetry/exporter-trace-otlp-proto@0.223.2"
    );
    const processor = new BatchSpanProcessor(
      new OTLPTraceExporter({ concurrencyLimit: Infinity }),
      { maxQueueSize: 2 ** 24 },
    );
    const provider = new BasicTracerProvider({ spanProcessors: [processor] });
    trace.setGlobalTracerProvider(provider);
    flush = () => provider.forceFlush();
  } else if (name === "sdk") {
    const { sdkProvider } = await import("../cases/sdk.ts");
    const { OTLPTraceExporter } = await import(
      "npm:@opentelemetry/exporter-trace-otlp-proto@0.302.0"
    );
    const { AsyncLocalStorageContextManager } = await import(
      "npm:@opentelemetry/context-async-hooks@3.1.2"
    );
    const provider = sdkProvider(new OTLPTraceExporter({ concurrencyLimit: Infinity }));
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    trace.setGlobalTracerProvider(provider);
    flush = () => provider.forceFlush();
  }
  return { tracer: trace.getTracer("app"), flush };
}
