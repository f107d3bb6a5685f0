import { painter, showsColors } from "../console/format.ts";
import { ConsoleView } from "../console/view.ts";
import { matchesGlob } from "../platform/glob.ts";
import type { TraceEvent } from "../reader/event.ts";
import { readTrace } from "../reader/read_trace.ts";
import { labelOf } from "../reader/track_tree.ts";
import { type Command, numberOf, onlyFile } from "./command.ts";
import { warnIfTruncated, withInput } from "./input.ts";
import { Output } from "./output.ts";

const EVENTS_PER_WRITE = 1000;

export const print: Command = {
  summary: "Show the events of a trace, in order of time",
  usage: "FILE [OPTIONS]",
  notes: "A GLOB may have * and ?. An option that is repeated matches any of its values.",
  options: {
    category: {
      short: "c",
      value: "GLOB",
      multiple: true,
      help: "only events in these categories",
    },
    name: { short: "n", value: "GLOB", multiple: true, help: "only events with these names" },
    thread: {
      short: "t",
      value: "GLOB",
      multiple: true,
      help: "only events of these threads or tracks",
    },
    from: { value: "MS", help: "only events from this long after the first" },
    to: { value: "MS", help: "only events up to this long after the first" },
    "min-duration": { value: "MS", help: "only slices at least this long, each as it ends" },
  },
  examples: ["app.pftrace --category 'http.*'", "app.pftrace --min-duration 10 --thread main"],

  async run(invocation) {
    const from = numberOf(invocation, "from", 0) * 1e6,
      to = numberOf(invocation, "to", Infinity) * 1e6;
    const minDuration = numberOf(invocation, "min-duration", -1) * 1e6;
    const matches = (option: string, texts: () => (string | undefined)[]): boolean => {
      const globs = invocation.texts(option);
      return globs.length === 0 ||
        texts().some((text) => globs.some((glob) => matchesGlob(glob, text ?? "")));
    };
    const view = new ConsoleView(painter(showsColors(Deno.stdout)));
    using output = new Output();
    let count = 0;
    const onEvent = (event: TraceEvent): void => {
      const time = event.timestamp - (view.origin ??= event.timestamp);
      const isShown = time >= from && time <= to &&
        (minDuration < 0 || (event.type === "end" && event.duration >= minDuration)) &&
        matches("category", () => event.category.split(",")) &&
        matches("name", () => [event.name]) &&
        matches("thread", () => [event.track.thread?.name, labelOf(event.track)]);
      if (!isShown) return;
      view.add(event, minDuration >= 0);
      if (event.type !== "begin" && ++count % EVENTS_PER_WRITE === 0) output.print(view.take());
    };
    const reader = await withInput(
      onlyFile(invocation),
      (input) => readTrace(input, { onEvent }),
      !Deno.stdout.isTerminal(),
    );
    output.print(view.take());
    output.commit();
    warnIfTruncated(reader.stats);
  },
};
