import { readTrace } from "../../src/reader/mod.ts";
import { openTrace } from "./trace_processor.ts";

/** Arguments as the trace processor lists them. */
function flatten(value, key) {
  if (value instanceof Uint8Array) return [[key, value.toHex()]];
  if (typeof value !== "object" || value === null) {
    return [[key, typeof value === "boolean" ? +value : value ?? String(value)]];
  }
  const members = Object.entries(value);
  if (members.length === 0) return [[key, Array.isArray(value) ? "[]" : "{}"]];
  return members.flatMap(([name, member]) =>
    flatten(
      member,
      Array.isArray(value) ? `${key}[${name}]` : `${key}.${name.replace(/[.[\]]/g, "_")}`,
    )
  );
}

const lines = (rows) => rows.map((row) => row.map(String).join(" | ")).sort();
const shownArgs = (pairs) =>
  pairs.map(([key, value]) =>
    `${key}=${typeof value === "bigint" ? BigInt.asIntN(64, value) : value === "{}" ? null : value}`
  ).sort().join();

/** What our reader and the trace processor each find in a trace, as sorted lines of text. */
export async function readBothWays(bytes, options = {}) {
  const slices = [], counters = [], flows = [];
  const reader = await readTrace(bytes, {
    ...options,
    onEvent(event) {
      const { type, name, category, track, depth, value, unfinished, duration, args } = event;
      if (type === "counter") counters.push([event.timestamp, track.name ?? null, value]);
      else if (type !== "begin") {
        const flat = Object.keys(args).length > 0 ? flatten(args, "debug") : [];
        const trackName = typeof track.uuid === "string" && track.kind !== "thread"
          ? "legacy"
          : track.name ?? null;
        slices.push([
          (event.begin ?? event).timestamp,
          unfinished ? -1 : duration,
          name,
          category,
          depth,
          trackName,
          // Only our reader follows the hint from a group of requests to its thread.
          track.parent?.name?.startsWith("» ") ? null : track.thread?.name ?? null,
          shownArgs(flat),
        ]);
      }
    },
    onFlow: (from, to) => flows.push([from.timestamp, from.name, to.timestamp, to.name]),
  });

  const trace = await openTrace(bytes), time = (column) => `${column} - ${reader.origin}`;
  const args = Map.groupBy(
    trace.rows(
      "select arg_set_id, key, coalesce(string_value, real_value, int_value) from args where key like 'debug.%'",
    ),
    ([id]) => id,
  );
  const theirs = {
    slices: trace.rows(
      `select ${time("ts")}, dur, coalesce(s.name, ''), coalesce(category, ''), depth,
        iif(t.type like 'legacy%' or t.type like 'chrome%', 'legacy', t.name), thread.name, s.arg_set_id
      from slice s join track t on track_id = t.id left join thread_track tt on tt.id = t.id left join thread using (utid)`,
    )
      .map((
        row,
      ) => [
        ...row.slice(0, -1),
        shownArgs((args.get(row.at(-1)) ?? []).map(([, ...pair]) => pair)),
      ]),
    counters: trace.rows(
      `select ${
        time("ts")
      }, name, value from counter join counter_track t on track_id = t.id where type like '%track_event'`,
    ),
    flows: trace.rows(
      `select ${time("a.ts")}, coalesce(a.name, ''), ${time("b.ts")}, coalesce(b.name, '')
      from flow join slice a on slice_out = a.id join slice b on slice_in = b.id`,
    ),
  };
  const asLines = (found) =>
    Object.fromEntries(Object.entries(found).map(([kind, rows]) => [kind, lines(rows)]));
  return { ours: asLines({ slices, counters, flows }), theirs: asLines(theirs), reader };
}
