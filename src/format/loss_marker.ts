import {
  DebugAnnotation,
  TracePacket,
  TrackDescriptor,
  TrackEvent,
  TrackEventType,
} from "../generated/trace.ts";
import { combineKeys, keyOfText } from "../platform/hash.ts";
import type { ProtoWriter } from "../protozero/message_writer.ts";
import { OWN_CATEGORY } from "./conventions.ts";

const LOSS_MARKER = "Events dropped";
const LOSS_TRACK = "Subito data loss";

/** Writes the two packets that show a gap on the timeline. `newPacket` starts each. */
export function writeLossMarker(
  newPacket: () => ProtoWriter,
  gap: { processKey: number; time: number; clock: number; count: number },
): void {
  const uuid = combineKeys(gap.processKey, keyOfText(LOSS_TRACK));
  newPacket().begin(TracePacket.trackDescriptor)
    .int(TrackDescriptor.uuid, uuid)
    .string(TrackDescriptor.name, LOSS_TRACK)
    .end();
  newPacket()
    .int(TracePacket.timestamp, gap.time)
    .int(TracePacket.timestampClockId, gap.clock)
    .begin(TracePacket.trackEvent)
    .int(TrackEvent.type, TrackEventType.TYPE_INSTANT)
    .int(TrackEvent.trackUuid, uuid)
    .string(TrackEvent.categories, OWN_CATEGORY)
    .string(TrackEvent.name, LOSS_MARKER)
    .begin(TrackEvent.debugAnnotations)
    .string(DebugAnnotation.name, "count")
    .int(DebugAnnotation.intValue, gap.count)
    .end()
    .end();
}
