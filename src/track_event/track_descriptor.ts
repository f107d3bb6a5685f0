import {
  CounterDescriptor,
  CounterDescriptorBuiltinCounterType,
  CounterDescriptorUnit,
  ProcessDescriptor,
  ThreadDescriptor,
  TracePacket,
  TrackDescriptor as Fields,
  TrackDescriptorChildTracksOrdering,
  TrackDescriptorRootOrdering,
  TrackDescriptorSiblingMergeBehavior as Merge,
} from "../generated/trace.ts";
import { PID } from "../platform/this_process.ts";
import type { ProtoWriter } from "../protozero/message_writer.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { shortName } from "./arg_list.ts";
import type { TrackDescriptor, TrackNode, TrackSettings } from "./track.ts";

const UNITS = new Map([
  ["ns", CounterDescriptorUnit.UNIT_TIME_NS],
  ["count", CounterDescriptorUnit.UNIT_COUNT],
  ["bytes", CounterDescriptorUnit.UNIT_SIZE_BYTES],
]);
const ORDERINGS = {
  lexicographic: TrackDescriptorChildTracksOrdering.LEXICOGRAPHIC,
  chronological: TrackDescriptorChildTracksOrdering.CHRONOLOGICAL,
  explicit: TrackDescriptorChildTracksOrdering.EXPLICIT,
};
const MERGES = {
  "by-name": Merge.SIBLING_MERGE_BEHAVIOR_BY_TRACK_NAME,
  "by-key": Merge.SIBLING_MERGE_BEHAVIOR_BY_SIBLING_MERGE_KEY,
  none: Merge.SIBLING_MERGE_BEHAVIOR_NONE,
};

/** Writes a track's descriptor into a packet. One that was set for all threads comes first. */
export function writeTrackDescriptor(out: ProtoWriter, track: TrackNode, runtime: Runtime): void {
  const shared = sharedDescriptorOf(track, runtime);
  const settings = { ...track.settings, ...shared };
  const names = nameOf(shared) === undefined ? track.settings : shared;
  const text = (field: number, value: string | undefined): unknown =>
    value !== undefined && out.string(field, shortName(value));

  out.begin(TracePacket.trackDescriptor).int(Fields.uuid, track.uuid);
  if (track.parent) out.int(Fields.parentUuid, track.parent.uuid);
  const { name, staticName } = names;
  text(name ? Fields.name : staticName ? Fields.staticName : Fields.atraceName, nameOf(names));
  text(Fields.description, settings.description);
  if (settings.childOrdering) out.int(Fields.childOrdering, ORDERINGS[settings.childOrdering]);
  if (settings.rank !== undefined) out.int(Fields.siblingOrderRank, settings.rank);
  if (settings.disallowMergingWithSystemTracks) {
    out.bool(Fields.disallowMergingWithSystemTracks, true);
  }
  writeMerging(out, settings);

  if (track.kind === "process") {
    out.begin(Fields.process).int(ProcessDescriptor.pid, PID);
    text(ProcessDescriptor.processName, nameOf(names) ?? runtime.control.handle.processName);
    out.end();
  } else if (track.kind === "thread") {
    out.begin(Fields.thread).int(ThreadDescriptor.pid, PID).int(ThreadDescriptor.tid, runtime.tid);
    text(ThreadDescriptor.threadName, nameOf(names) ?? runtime.threadName);
    out.end();
  } else if (track.kind === "counter") {
    writeCounter(out, settings);
  }
  out.end();
}

/** Whether a track has a rank that counts only after {@linkcode writeRootOrdering}. */
export function needsRootOrdering(track: TrackNode, runtime: Runtime): boolean {
  const isRankedByRoot = track.kind === "thread" || track.kind === "process";
  return isRankedByRoot && sharedDescriptorOf(track, runtime).rank !== undefined;
}

/**
 * Perfetto ranks threads and processes only if the root track, whose uuid is 0, asks for that. It
 * keeps the root's first descriptor, so each one asks for both.
 */
export function writeRootOrdering(out: ProtoWriter): void {
  out.begin(TracePacket.trackDescriptor)
    .int(Fields.uuid, 0)
    .int(Fields.processOrdering, TrackDescriptorRootOrdering.ORDERING_EXPLICIT)
    .int(Fields.threadOrdering, TrackDescriptorRootOrdering.ORDERING_EXPLICIT)
    .end();
}

/** The name that was set for a track on all threads, if any. */
export function sharedNameOf(track: TrackNode, runtime: Runtime): string | undefined {
  return nameOf(sharedDescriptorOf(track, runtime));
}

function sharedDescriptorOf(track: TrackNode, { control }: Runtime): TrackDescriptor {
  return control.descriptors.find(track.uuid)?.value ?? {};
}

function nameOf({ name, staticName, atraceName }: TrackDescriptor): string | undefined {
  return name ?? staticName ?? atraceName;
}

function writeMerging(out: ProtoWriter, { merge, mergeKey }: TrackSettings): void {
  if (mergeKey !== undefined) merge ??= "by-key";
  if (merge) out.int(Fields.siblingMergeBehavior, MERGES[merge]);
  if (typeof mergeKey === "string") out.string(Fields.siblingMergeKey, mergeKey);
  if (typeof mergeKey === "number") out.int(Fields.siblingMergeKeyInt, mergeKey);
}

function writeCounter(out: ProtoWriter, settings: TrackSettings): void {
  const { unit, multiplier = 1, incremental, threadTime } = settings;
  out.begin(Fields.counter);
  if (threadTime) {
    out.int(CounterDescriptor.type, CounterDescriptorBuiltinCounterType.COUNTER_THREAD_TIME_NS);
  }
  const known = UNITS.get(unit!);
  if (known) out.int(CounterDescriptor.unit, known);
  else if (unit) out.string(CounterDescriptor.unitName, unit);
  if (multiplier !== 1) out.int(CounterDescriptor.unitMultiplier, multiplier);
  if (incremental) out.bool(CounterDescriptor.isIncremental, true);
  out.end();
}
