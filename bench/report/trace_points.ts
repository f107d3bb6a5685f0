import { type Figures, runProbe } from "./probe.ts";
import { type Findings, ratio, type Row, time } from "./row.ts";

function timeCases(count: number, names: string, flags: string[] = []): Promise<Figures> {
  return runProbe("time_cases", [count, "floor", ...names.split(" ")], flags);
}

function againstFloor(label: string, figures: Figures, name: string): Row {
  return ratio(label, [figures[name], figures.floor], "floor");
}

/** The cost of a trace point on the app's thread. */
export async function tracePoints(): Promise<Findings> {
  const portable = await timeCases(1e6, "scope beginEnd using", ["--deny-ffi"]);
  const ffi = await timeCases(1e6, "scope withArguments varied variedWithArguments packet");
  const spans = await timeCases(3e5, "span bareAwait");
  const off = await timeCases(1e7, "disabledScope disabledPacket");
  const peers = await timeCases(1e5, "userTiming chromeJson");
  spans.added = spans.span - spans.bareAwait;
  return {
    rows: [
      againstFloor("`scope`, portable clock", portable, "scope"),
      againstFloor("`begin` and `end`, portable clock", portable, "beginEnd"),
      againstFloor("`using` a `slice`, portable clock", portable, "using"),
      againstFloor("`scope`, FFI clock", ffi, "scope"),
      againstFloor("`scope` with three arguments", ffi, "withArguments"),
      againstFloor("data source packet", ffi, "packet"),
      againstFloor("`scope`, off", off, "disabledScope"),
      againstFloor("data source, off", off, "disabledPacket"),
      againstFloor("async `span`, above the bare `await`", spans, "added"),
      againstFloor("peer: `performance.mark` and `measure`", peers, "userTiming"),
      againstFloor("peer: chrome-trace-event", peers, "chromeJson"),
      ratio("50 categories and 1,000 names", [ffi.varied, ffi.scope], "simple"),
      ratio(
        "the same, with 8 shapes of arguments",
        [ffi.variedWithArguments, ffi.withArguments],
        "simple",
      ),
    ],
    chart: {
      title: "A slice, on the app's thread",
      bars: [
        { label: "Subito, FFI clock", nanos: ffi.scope, isOurs: true },
        { label: "two performance.now()", nanos: portable.floor, isOurs: false },
        { label: "Subito, portable clock", nanos: portable.scope, isOurs: true },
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
