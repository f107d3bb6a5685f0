/**
 * The events that need more than the encoder: slices on custom tracks, and the rare ones, whose
 * details are encoded on the heap for each session.
 *
 * @module
 */

import { MAX_STATE_BYTES } from "../data_source/interned.ts";
import { PacketHint, SpanInfo } from "../generated/subito.ts";
import { InternedData, TrackEvent } from "../generated/trace.ts";
import type { HeapWriter } from "../protozero/heap_writer.ts";
import { isInt64, MAX_SCALAR_BYTES, putFixed64 } from "../protozero/wire.ts";
import { writeAnnotations } from "./annotations.ts";
import { ArgList, shortName } from "./arg_list.ts";
import { addArrowEnds, countArrowEnds, flagsUnder, writeArrow } from "./arrows.ts";
import type { Draft, RareDetails } from "./draft.ts";
import type { EventSequence } from "./event_sequence.ts";
import { BEGIN, END } from "./event_types.ts";
import { MAX_INTERNED_CHARS } from "./labels.ts";
import { BeginFate } from "./open_slices.ts";
import { spanInfoSchema } from "./span_info.ts";

const { LOST, RECORDED } = BeginFate;

export const FILTERED_NAME = "FILTERED";

/** As `sequence.write`, for any event. */
export function writeWithCare(sequence: EventSequence, draft: Draft): boolean {
  // Any thread may end a slice on a custom track, so those are paired through shared memory.
  const { type, track } = draft, { openSlices } = sequence;
  if (track !== undefined && (type === BEGIN || type === END)) {
    const fate = openSlices.pair(track, type === BEGIN);
    if (fate === LOST) sequence.lose(1);
    if (fate !== RECORDED) return false;
    draft.pairedIn = sequence.bit;
  }
  const isRare = draft.rare !== undefined || sequence.samplesThreadTime === true;
  const arrived = isRare ? writeRare(sequence, draft, draft.markRare()) : sequence.write(draft);
  if (arrived === false && track !== undefined && type === BEGIN) openSlices.loseLatest(track);
  return arrived;
}

function writeRare(sequence: EventSequence, draft: Draft, rare: RareDetails): boolean {
  const { encoded, track } = draft, shared = encoded.at, { parent, givenTime, spelledName } = rare;
  if (!addCallbacks(sequence, draft, rare)) {
    // The step is lost, but the counter's next value must include it.
    if (track?.isIncremental) sequence.totals.skip(track.uuid, Number(rare.value));
    return sequence.miss(draft);
  }
  const isFiltered = rare.dynamicName && sequence.config.filterDynamicEventNames;
  const name = isFiltered ? FILTERED_NAME : shortName(spelledName ?? draft.name);
  if (spelledName !== undefined) encoded.string(TrackEvent.name, name);
  if (rare.value !== undefined) addCounterValue(sequence, draft, rare.value);
  if (sequence.samplesThreadTime && track === undefined && givenTime === undefined) {
    encoded.int(TrackEvent.extraCounterValues, sequence.threadTimeAt(draft.time));
  }
  const arrows = parent === undefined ? 0 : countArrowEnds(parent, sequence.bit);
  if (arrows > 0) addArrowEnds(draft, arrows, parent!);
  addSpanInfo(sequence, draft, arrows);
  const arrived = sequence.write(draft);
  encoded.at = shared;
  if (arrived && arrows > 0) writeArrow(sequence, draft, name);
  return arrived;
}

/**
 * Runs the app's callbacks, and adds what they give and the arguments that are not flat. Returns
 * false, and adds nothing, if the event has no chance to arrive.
 */
function addCallbacks(sequence: EventSequence, draft: Draft, rare: RareDetails): boolean {
  // The packet that is open may be writing out the interned state, which must not change under it.
  if (sequence.busy) return false;
  const ownArgs = rare.lazyArgs && sequence.keepsArgs ? new ArgList() : undefined;
  ownArgs?.addAll(rare.lazyArgs);
  if (sequence.generation === 0 && !sequence.startOver(draft)) return false;
  const { generation } = sequence, fields = rare.fields && draft.renderFields(sequence.interned);
  // A callback that threw may have left half an entry in the state.
  if (rare.fields && fields === undefined) sequence.generation = 0;
  if (sequence.generation === 0 && !sequence.startOver(draft)) return false;
  if (sequence.keepsArgs && draft.flatBytes === 0) addArgs(sequence, draft.encoded, draft.args);
  if (ownArgs !== undefined) addArgs(sequence, draft.encoded, ownArgs);
  if (fields !== undefined && sequence.generation === generation) draft.encoded.raw(fields);
  return true;
}

function addArgs({ interned }: EventSequence, out: HeapWriter, args: ArgList): void {
  writeAnnotations(out, TrackEvent.debugAnnotations, args, (key) => {
    const fits = key.length <= MAX_INTERNED_CHARS && interned.size < MAX_STATE_BYTES;
    return fits ? interned.internName(InternedData.debugAnnotationNames, key) : 0;
  });
}

function addCounterValue(sequence: EventSequence, draft: Draft, value: number | bigint): void {
  const { encoded } = draft, { isIncremental, uuid } = draft.track!;
  if (isIncremental) value = sequence.totals.add(uuid, Number(value), sequence.generation);
  const isWhole = typeof value === "number" ? isInt64(value) : BigInt.asIntN(64, value) === value;
  if (isWhole) encoded.int(TrackEvent.counterValue, value);
  else encoded.double(TrackEvent.doubleCounterValue, Number(value));
}

/** The SpanInfo is a field of the packet, so it must follow all the fields of the TrackEvent. */
function addSpanInfo(sequence: EventSequence, draft: Draft, arrows: number): void {
  const { trace, parent, info, failed } = draft.rare!, out = draft.encoded, eventEnd = out.at;
  if (failed) sequence.interned.requireSchema(spanInfoSchema());
  if (trace === undefined && info === undefined) return;
  out.begin(PacketHint.spanInfo);
  if (trace !== undefined) {
    const start = out.room(3 * MAX_SCALAR_BYTES), { view } = out;
    let at = putFixed64(view, start, SpanInfo.traceIdHigh, trace.trace0, trace.trace1);
    at = putFixed64(view, at, SpanInfo.traceIdLow, trace.trace2, trace.trace3);
    out.at = parent ? putFixed64(view, at, SpanInfo.parentSpanId, parent.span0, parent.span1) : at;
    const flags = parent === undefined ? 0 : flagsUnder(parent, draft.type, sequence.bit);
    out.int(SpanInfo.flags, trace.traceFlags | flags).int(SpanInfo.arrows, arrows);
  }
  if (info !== undefined) out.raw(info.contents());
  draft.packetBytes = out.end().at - eventEnd;
}
