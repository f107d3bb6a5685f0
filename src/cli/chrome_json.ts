import { toJson } from "../to_spans/attributes.ts";
import type { FlowSource, TraceEvent } from "../reader/event.ts";
import type { ReadStats } from "../reader/packet_decoder.ts";
import { readTrace, type TraceInput } from "../reader/read_trace.ts";
import { labelOf } from "../reader/track_tree.ts";
import type { TraceTrack } from "../reader/tracks.ts";
import { type Output, printableJson } from "./output.ts";

/** The format has only threads, so every other track becomes one, with an id from here on. */
const FIRST_MADE_UP_TID = 2_000_000_000;

/** Writes a trace as Chrome's trace events. Times are microseconds from the trace's origin. */
export async function writeChromeJson(input: TraceInput, output: Output): Promise<ReadStats> {
  const places = new WeakMap<TraceTrack, { pid: number; tid: number }>(), pids = new Set<number>();
  let separator = '{"traceEvents":[\n', madeUpTids = 0, flows = 0;
  const emit = (event: object): void => {
    output.print(separator + printableJson(toJson(event)));
    separator = ",\n";
  };
  const placeOf = (track: TraceTrack): { pid: number; tid: number } => {
    if (places.has(track)) return places.get(track)!;
    const { kind, process, thread } = track, pid = process?.pid ?? 0;
    const place = { pid, tid: kind === "thread" ? thread!.tid : FIRST_MADE_UP_TID + madeUpTids++ };
    places.set(track, place);
    if (process?.name && pids.size < pids.add(pid).size) {
      emit({ ph: "M", name: "process_name", pid, args: { name: process.name } });
    }
    const name = kind === "custom" && thread?.name
      ? `${thread.name}/${labelOf(track)}`
      : labelOf(track);
    if (kind !== "counter") emit({ ph: "M", name: "thread_name", ...place, args: { name } });
    return place;
  };

  const reader = await readTrace(input, {
    onEvent(event: TraceEvent): void {
      const { type, name, category: cat, track, timestamp, value } = event;
      if (event.unfinished) return;
      const common = { name, cat, ts: timestamp / 1000, ...placeOf(track) };
      if (type === "counter") {
        // A counter belongs to a process here, so those of threads need their own names.
        const owner = track.thread ? `${track.thread.name ?? track.thread.tid}/` : "";
        return emit({ ph: "C", ...common, name: owner + name, args: { value } });
      }
      const args = { ...event.args, ...event.fields };
      emit(
        type === "instant"
          ? { ph: "i", s: "t", ...common, args }
          : { ph: type === "begin" ? "B" : "E", ...common, args },
      );
    },
    onFlow(from: FlowSource, to: FlowSource): void {
      const flow = { name: "flow", cat: "flow", id: ++flows };
      emit({ ph: "s", ...flow, ts: from.timestamp / 1000, ...placeOf(from.track) });
      emit({ ph: "f", bp: "e", ...flow, ts: to.timestamp / 1000, ...placeOf(to.track) });
    },
  });
  output.print(`${separator === ",\n" ? "" : separator}\n],"displayTimeUnit":"ns"}\n`);
  return reader.stats;
}
