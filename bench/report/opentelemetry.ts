import { median, percentile } from "../statistics.ts";
import { sendRequests } from "./load.ts";
import { Probe } from "./probe.ts";
import { type Findings, ratio, time } from "./row.ts";
import { type Sink, startSink } from "./sink.ts";

const ROUNDS = 5;
const REQUESTS = 20_000, REQUESTS_PER_SECOND = 4000, SPANS_PER_REQUEST = 6;

/** Deno's own exporter, with a queue that drops nothing. */
const DENO_ENV = {
  OTEL_DENO: "true",
  OTEL_DENO_CONSOLE: "ignore",
  OTEL_BSP_MAX_QUEUE_SIZE: "1000000",
  OTEL_BSP_SCHEDULE_DELAY: "200",
};

/** The CPU time for a span, until the sink has it: of the app's thread, and of the process. */
async function costOfSpan(sink: Sink, backend: string, count: number): Promise<[number, number]> {
  const env = { ...sink.env, ...backend === "deno" && DENO_ENV };
  await using probe = new Probe("export_spans", [backend, count], [], env);
  const threads: number[] = [], processes: number[] = [];
  for (let round = 0, before = await probe.read(); round <= ROUNDS; round++) {
    await probe.step();
    await sink.expect(count);
    const after = await probe.step();
    threads.push((after.thread - before.thread) / count);
    processes.push((after.process - before.process) / count);
    before = after;
  }
  // The first round warms up.
  return [median(threads.slice(1)), median(processes.slice(1))];
}

/** A span with three attributes, exported over OTLP. */
export async function spanExport(): Promise<Findings> {
  using sink = await startSink();
  const ours = await costOfSpan(sink, "subito", 1_000_000);
  const sdk2 = await costOfSpan(sink, "sdk2", 200_000);
  const sdk = await costOfSpan(sink, "sdk", 200_000),
    deno = await costOfSpan(sink, "deno", 200_000);
  return {
    rows: [
      ratio("OTel span, app's thread: SDK 3 / Subito", [sdk[0], ours[0]], "cheaper", {
        atLeast: 12,
      }),
      ratio("OTel span, app's thread: SDK 2 / Subito", [sdk2[0], ours[0]], "cheaper", {
        atLeast: 12,
      }),
      ratio("OTel span, app's thread: Deno / Subito", [deno[0], ours[0]], "cheaper", {
        atLeast: 4,
      }),
      ratio("OTel span, whole process: SDK 3 / Subito", [sdk[1], ours[1]], "cheaper", {
        atLeast: 5,
      }),
      ratio("OTel span, whole process: SDK 2 / Subito", [sdk2[1], ours[1]], "cheaper", {
        atLeast: 5,
      }),
      ratio("OTel span, whole process: Deno / Subito", [deno[1], ours[1]], "cheaper"),
    ],
    chart: {
      title: "An OpenTelemetry span with three attributes, on the app's thread",
      bars: [
        { label: "Subito", nanos: ours[0], isOurs: true },
        { label: "Deno's built-in", nanos: deno[0], isOurs: false },
        { label: "SDK 3 with its OTLP exporter", nanos: sdk[0], isOurs: false },
        { label: "SDK 2 with its OTLP exporter", nanos: sdk2[0], isOurs: false },
      ],
    },
  };
}

/** A server under steady load. The three take turns, so that a slow minute touches them all. */
export async function server(): Promise<Findings> {
  using sink = await startSink();
  await using stack = new AsyncDisposableStack();
  const servers = ["none", "subito", "sdk"].map((name) => ({
    spans: name === "none" ? 0 : REQUESTS * SPANS_PER_REQUEST,
    probe: stack.use(new Probe("hono_server", [name], [], sink.env)),
    cpu: [] as number[],
    p99: [] as number[],
  }));
  for (const { probe } of servers) await probe.read();
  for (let round = 0; round <= ROUNDS; round++) {
    for (const { spans, probe, cpu, p99 } of servers) {
      const before = await probe.step();
      p99.push(percentile(await sendRequests(before.port, REQUESTS, REQUESTS_PER_SECOND), 0.99));
      cpu.push(((await probe.step()).process - before.process) / REQUESTS);
      await sink.expect(spans);
    }
  }
  const added = (figure: "cpu" | "p99", what: string): Findings["rows"][number] => {
    const [none, ours, sdk] = servers.map((server) => median(server[figure].slice(1)));
    return ratio(`Hono, ${what} added to ${time(none)}`, [ours - none, sdk - none], "SDK", {
      atMost: 0.25,
    });
  };
  return { rows: [added("cpu", "CPU per request"), added("p99", "p99")] };
}
