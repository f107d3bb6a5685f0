/**
 * An OTLP backend that only counts spans. It runs in a Worker, so that it does not delay the thread
 * that times requests.
 *
 * @module
 */

import { ExportRequest, ResourceItems, ScopeItems } from "../../src/generated/otlp.ts";
import { ProtoReader } from "../../src/protozero/proto_reader.ts";
import { expectAll } from "../cases/case.ts";

const PATIENCE_MS = 30_000;

export interface Sink extends Disposable {
  /** The variables that send a process's spans here. */
  readonly env: Record<string, string>;
  /** Waits for `count` more spans, and throws unless exactly that many come. */
  expect(count: number): Promise<void>;
}

export async function startSink(): Promise<Sink> {
  const received = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(import.meta.url, { type: "module" });
  worker.postMessage(received);
  const { data: port } = await new Promise<MessageEvent>((resolve) => worker.onmessage = resolve);
  return {
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${port}` },
    async expect(count: number): Promise<void> {
      const deadline = performance.now() + PATIENCE_MS;
      while (Atomics.load(received, 0) < count && performance.now() < deadline) {
        await new Promise((resolve) => setTimeout(resolve, 5));
      }
      expectAll(Atomics.exchange(received, 0, 0), count);
    },
    [Symbol.dispose]: () => worker.terminate(),
  };
}

/** Counts the messages at the end of a path of field numbers. */
function countAt(message: ProtoReader, [field, ...rest]: number[]): number {
  let count = 0;
  while (message.find(field)) count += rest.length === 0 ? 1 : countAt(message.message(), rest);
  return count;
}

if ("postMessage" in self) {
  const worker = self as unknown as Worker;
  const path = [ExportRequest.resourceItems, ResourceItems.scopeItems, ScopeItems.items];
  worker.onmessage = ({ data: received }: MessageEvent<Int32Array>) => {
    const address = { hostname: "127.0.0.1", port: 0 };
    Deno.serve(
      { ...address, onListen: ({ port }) => worker.postMessage(port) },
      async (request) => {
        const isSpans = request.url.endsWith("/traces"), body = await request.bytes();
        if (isSpans) Atomics.add(received, 0, countAt(new ProtoReader(body), path));
        return new Response(null, { headers: { "content-type": "application/x-protobuf" } });
      },
    );
  };
}
