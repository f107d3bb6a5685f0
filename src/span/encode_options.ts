import { InternedState } from "../data_source/interned.ts";
import { SpanOptions } from "../generated/subito.ts";
import { ExtensionDescriptor, TracePacket } from "../generated/trace.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import type { Runtime } from "../runtime/runtime.ts";
import type { Draft } from "../track_event/draft.ts";
import { THREAD_TRACK, type TrackNode } from "../track_event/track.ts";
import { writeTrackDescriptor } from "../track_event/track_descriptor.ts";

/**
 * Encodes the options of `span()` that are Perfetto's own, if it has any, as a SpanOptions. The
 * service writes the span's begin later and on another sequence, so this brings along all that they
 * refer to: descriptors, schemas and interned values.
 */
export function encodeOptions(options: Draft, runtime: Runtime): Uint8Array | undefined {
  const out = new HeapWriter(), fields = new HeapWriter();
  if (options.track) writeTrack(out, options.track, runtime);
  fields.raw(options.encoded.contents());
  const interned = new InternedState(),
    typed = options.rare?.fields && options.renderFields(interned);
  if (typed) {
    fields.raw(typed);
    if (interned.size > 0) out.bytes(SpanOptions.internedData, interned.newEntries.contents());
    for (const schema of interned.newSchemas) {
      out.begin(SpanOptions.packets).begin(TracePacket.extensionDescriptor)
        .bytes(ExtensionDescriptor.extensionSet, schema).end().end();
    }
  }
  if (fields.at > 0) out.bytes(SpanOptions.eventFields, fields.contents());
  return out.at > 0 ? out.contents() : undefined;
}

function writeTrack(out: HeapWriter, track: TrackNode, runtime: Runtime): void {
  const path: TrackNode[] = [];
  for (let up: TrackNode | undefined = track; up; up = up.parent) path.unshift(up);
  out.int(SpanOptions.trackUuid, track.uuid)
    .bool(SpanOptions.isUnderThread, path.includes(THREAD_TRACK));
  for (const each of path) {
    writeTrackDescriptor(out.begin(SpanOptions.packets), each, runtime);
    out.end();
  }
}
