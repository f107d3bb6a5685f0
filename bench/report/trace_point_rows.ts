import { median } from "../percentiles.ts";
import { type Figures, runProbe } from "./probe.ts";
import { type Findings, ratio, type Row, time } from "./row.ts";

/** The forms that Perfetto's C++ SDK has too. */
const FORMS = {
  slice: "slice",
  withArguments: "slice with three arguments",
  counter: "counter",
  endArgument: "begin, and end with an argument",
  onTrack: "slice on a custom track",
  flow: "instant with a flow",
  packet: "data source packet",
};

/** A busy neighbour on the machine can slow a whole process, so each figure is a median of three. */
async function timeForms(store: string, names: string[], flags: string[] = []): Promise<Figures> {
  const runs: Figures[] = [];
  while (runs.length < 3) runs.push(await runProbe("time_forms", [store, ...names], flags));
  return Object.fromEntries(
    Object.keys(runs[0]).map((name) => [name, median(runs.map((run) => run[name]))]),
  );
}

function timeCases(count: number, ...names: string[]): Promise<Figures> {
  return runProbe("time_cases", [count, "floor", ...names]);
}

/**
 * Runs the program that CPP_PEER names, if any. It times the same loops with the C++ SDK, and prints
 * its figures as a probe does.
 */
async function timeCppSdk(): Promise<Figures | undefined> {
  const program = Deno.env.get("CPP_PEER");
  if (!program) return undefined;
  return JSON.parse(new TextDecoder().decode((await new Deno.Command(program).output()).stdout));
}

function againstFloor(label: string, figures: Figures, name: string): Row {
  const { [name]: app, [`${name}Process`]: whole, floor } = figures;
  const measured = `${time(app)} (${time(whole)}) / ${time(floor)}`;
  return { label, measured, result: app / floor, unit: "× floor" };
}

/** The cost of each form of trace point. */
export async function tracePoints(): Promise<Findings> {
  const file = await timeForms("file", Object.keys(FORMS));
  const cpp = await timeCppSdk();
  const ring = await timeForms("ring", Object.keys(FORMS));
  const both = await timeForms("both", ["slice"]);
  const varied = await timeForms("ring", ["varied", "variedWithArguments"]);
  const portable = await timeForms("ring", ["slice", "using"], ["--deny-ffi"]);
  const spans = await timeCases(3e5, "span", "bareAwait");
  const off = await timeCases(1e7, "disabledScope", "disabledPacket");
  const peers = await timeCases(1e5, "userTiming", "chromeJson");
  spans.added = spans.span - spans.bareAwait;
  spans.addedProcess = spans.spanProcess - spans.bareAwaitProcess;
  const service = ({ sliceProcess, sliceThread }: Figures): [number, number] => [
    sliceProcess - sliceThread,
    sliceThread,
  ];
  return {
    rows: [
      ...Object.entries(FORMS).flatMap(([name, label]) => [
        againstFloor(`${label}, ring`, ring, name),
        againstFloor(`${label}, file`, file, name),
        ...cpp ? [againstFloor(`${label}, peer: C++ SDK`, { ...file, ...cpp }, name)] : [],
      ]),
      againstFloor("slice, to a ring and a file at once", both, "slice"),
      againstFloor("slice, 50 categories and 1,000 names", varied, "varied"),
      againstFloor("the same, with 8 shapes of arguments", varied, "variedWithArguments"),
      againstFloor("slice, portable clock", portable, "slice"),
      againstFloor("`using` a slice, portable clock", portable, "using"),
      againstFloor("slice, peer: `performance.mark` and `measure`", peers, "userTiming"),
      againstFloor("slice, peer: chrome-trace-event", peers, "chromeJson"),
      againstFloor("slice, off", off, "disabledScope"),
      againstFloor("data source, off", off, "disabledPacket"),
      againstFloor("async `span`, above the bare `await`", spans, "added"),
      ratio("the service's CPU for a slice, ring", service(ring), "writer"),
      ratio("the service's CPU for a slice, file", service(file), "writer"),
    ],
    chart: {
      title: "A slice, on the app's thread",
      bars: [
        { label: "Subito, FFI clock", nanos: ring.slice, isOurs: true },
        { label: "two performance.now()", nanos: portable.floor, isOurs: false },
        { label: "Subito, portable clock", nanos: portable.slice, isOurs: true },
        ...cpp ? [{ label: "Perfetto's C++ SDK", nanos: cpp.slice, isOurs: false }] : [],
        { label: "performance.mark and measure", nanos: peers.userTiming, isOurs: false },
        { label: "chrome-trace-event", nanos: peers.chromeJson, isOurs: false },
      ],
    },
  };
}

/** What shows only in a long session. */
export async function longRun(): Promise<Findings> {
  const { early, late, allocated, p50, p999, alone, beside, idleShare } = await runProbe(
    "long_run",
    [],
  );
  return {
    rows: [
      ratio("a slice after 100 million, and at the start", [late, early], "start"),
      ratio("a slice beside a second writer, and alone", [beside, alone], "alone"),
      { label: "p99.9 of a slice", measured: `median ${time(p50)}`, result: p999, unit: " ns" },
      { label: "allocated for a slice", measured: "", result: allocated, unit: " bytes" },
      {
        label: "an idle session",
        measured: "",
        result: 100 * idleShare,
        unit: "% of a core",
      },
    ],
  };
}
