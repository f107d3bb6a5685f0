import type { SpanRef } from "../context/span_ref.ts";
import type { InternedState } from "../data_source/interned.ts";
import { writing } from "../data_source/typed_data.ts";
import { StatusCode } from "../generated/otlp_messages.ts";
import { SpanInfo } from "../generated/subito.ts";
import { TrackEvent } from "../generated/trace.ts";
import { keyOfText } from "../platform/hash.ts";
import { onRejection } from "../platform/promises.ts";
import { messageOf } from "../platform/text.ts";
import { warnOnce } from "../platform/warn.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import type { ProtoWriter } from "../protozero/message_writer.ts";
import { wordOf } from "../protozero/wire.ts";
import * as arrows from "./arrows.ts";
import { ArgList, MAX_ARG_VALUES, shortName } from "./arg_list.ts";
import type { CategoryState } from "./category_state.ts";
import { MAX_INTERNED_CHARS, NO_NAME } from "./labels.ts";
import type { SliceSpan } from "./slice_span.ts";
import { showFailure } from "./span_info.ts";
import * as tracks from "./track.ts";
import type { Track, TrackId } from "./track.ts";

/** Links events with an arrow. It is the same on every thread. */
export type FlowId = number | bigint | string;

/** Options for one event. */
export interface EventOptions {
  /** The track, or the id of one. The default is the calling thread's. */
  track?: Track | TrackId;
  /** Flows that start at this event or pass through it. */
  flows?: readonly FlowId[];
  /** Flows that end at this event. */
  terminatingFlows?: readonly FlowId[];
  /** Marks events as parts of one operation. Perfetto UI gives them one colour, and no arrows. */
  correlationId?: number | bigint | string;
  /** When it happened, in nanoseconds on the clock of `traceTime()`. The default is now. */
  timestamp?: number | bigint | undefined;
  /** The name is made at run time: it is not interned, and a config may filter it out. */
  dynamicName?: boolean;
  /** Writes further fields of the TrackEvent. It is called once for each session. */
  fields?(event: ProtoWriter): void;
}

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const MAX_NAME = MAX_INTERNED_CHARS;
const { makeTrack, plainTrack, THREAD_TRACK, TrackNode } = tracks;
const { addFlow, FLOW_END_TAG, FLOW_TAG } = arrows;

type TrackNode = tracks.TrackNode;

/** A buffer that an event has made larger than this is not used again. */
const KEPT_BYTES = 1 << 16;

/** What few events have. But for the time, ./details.ts encodes it, for each session. */
export class RareDetails {
  /** The time that the app has given the event. */
  givenTime: number | undefined;
  dynamicName = false;
  /** A name that is written out, in place of an interned id. */
  spelledName: string | undefined;
  /** The value of a counter that is incremental, or that a number cannot hold. */
  value: number | bigint | undefined;
  /** Whether this end follows a throw, or has the status error. */
  failed = false;
  /** The callbacks that are yet to be run, for each session. */
  lazyArgs: unknown;
  fields: EventOptions["fields"];
  /** Ready-made fields of its SpanInfo. */
  info: HeapWriter | undefined;
  /** If a reader could not tell its trace and its parent: a span of that trace, and the parent. */
  trace: SpanRef | undefined;
  parent: SpanRef | undefined;
  /** The event as a span, if the sampler has needed that. */
  span: SliceSpan | undefined;
}

/** An event, read from what the app gave and not yet encoded. It is used again for the next. */
export class Draft {
  isInUse = false;
  type = 0;
  category!: CategoryState;
  /** Its name, if that is interned, or else NO_NAME. An end has none, and leaves this as it was. */
  name = NO_NAME;
  /**
   * `time` and `value` start as fractions. V8 then lays them out as doubles from the first, and
   * updates them in place with no allocation.
   */
  time = 0.5;
  /** Of a begin or an instant: its place among those of this thread. */
  number = 0;

  /**
   * Must be set whenever any member below is. For a bare event, the encoder and `release` then skip
   * them all with one check.
   */
  hasDetails = false;
  /** `undefined` is this thread's track. */
  track: TrackNode | undefined = undefined;
  /** With a track: the bit of the latest session that has counted it as a begin or an end there. */
  pairedIn = 0;
  /** Of a counter, unless it is rare. */
  value = 0.5;
  readonly args: ArgList = new ArgList();
  /** The most that flat `args` take. Others count as 0, and ./details.ts adds them to `encoded`. */
  flatBytes = 0;
  /**
   * Fields that are already encoded. All but the last `packetBytes` belong in its TrackEvent, and
   * those in its packet. What differs between sessions is added for each, and taken off again.
   */
  encoded: HeapWriter = new HeapWriter();
  packetBytes = 0;
  rare: RareDetails | undefined = undefined;

  /** Ends the event, and lets go of what the app gave for it. */
  release(): void {
    if (this.hasDetails === true) this.#clearDetails();
    // If the stack overflows before this line, the draft is not used again.
    this.isInUse = false;
  }

  #clearDetails(): void {
    if (this.encoded.limit > KEPT_BYTES) this.encoded = new HeapWriter();
    if (this.args.length !== 0) this.args.clear();
    this.track = this.rare = undefined;
    this.encoded.at = this.packetBytes = 0;
    this.flatBytes = this.pairedIn = 0;
    this.hasDetails = false;
  }

  markRare(): RareDetails {
    this.hasDetails = true;
    return this.rare ??= new RareDetails();
  }

  /** Runs the app's getters, or its function. Several sessions each get a call of that function. */
  readArgs(args: unknown): void {
    this.hasDetails = true;
    const isForEach = typeof args === "function" && this.category.soloRecords === undefined;
    if (isForEach) this.markRare().lazyArgs = args;
    else this.args.addAll(args);
    this.flatBytes = this.args.flatBytes;
    if (this.flatBytes === 0 && this.args.length !== 0) this.markRare();
  }

  /** A name that is empty, long or dynamic is written out, in place of an id. */
  readName(given: unknown): void {
    const name = typeof given === "string" ? given : String(given);
    const isInterned = name.length !== 0 && name.length <= MAX_NAME &&
      this.rare?.dynamicName !== true;
    this.name = isInterned ? name : NO_NAME;
    if (!isInterned) this.markRare().spelledName = name;
  }

  /** Makes it the value of a counter, which is given by its track or by a name. */
  count(counter: unknown, given: unknown): void {
    const track = counterTrackOf(counter, this.track);
    this.hasDetails = true;
    this.name = NO_NAME;
    this.track = track;
    if (typeof given === "number" && track.isIncremental === false) this.value = given;
    else this.markRare().value = typeof given === "bigint" ? given : Number(given);
  }

  /** Where further fields of its SpanInfo go. */
  addToInfo(): HeapWriter {
    return this.markRare().info ??= new HeapWriter();
  }

  /** Gives an end the status error. */
  fail(): void {
    if (this.rare?.failed) return;
    this.markRare().failed = true;
    showFailure(this.encoded);
    this.addToInfo().int(SpanInfo.statusCode, StatusCode.ERROR);
  }

  /** Takes the options of a trace point. Reading them runs the app's getters, which may throw. */
  applyOptions(options: EventOptions | null, isCounter: boolean): void {
    if (options === null) return;
    const { track, flows, terminatingFlows, correlationId, timestamp, dynamicName, fields } =
      options;
    this.hasDetails = true;
    if (track !== undefined) this.track = trackOf(track, isCounter);
    if (flows !== undefined) this.#addFlows(FLOW_TAG, flows);
    if (terminatingFlows !== undefined) this.#addFlows(FLOW_END_TAG, terminatingFlows);
    if (correlationId !== undefined) this.#correlate(correlationId);
    if (timestamp !== undefined && Number(timestamp) < 2 ** 63) {
      this.markRare().givenTime = Math.max(0, Math.round(Number(timestamp)));
    }
    if (dynamicName === true) this.markRare().dynamicName = true;
    if (typeof fields === "function") this.markRare().fields = fields;
  }

  #addFlows(tag: number, flows: readonly FlowId[] | null): void {
    if (flows === null) return;
    const ids = Array.isArray(flows) ? flows : [flows];
    for (let i = 0; i < ids.length && i < MAX_ARG_VALUES; i++) {
      const given = ids[i];
      if (typeof given === "bigint") {
        addFlow(this.encoded, tag, wordOf(given >> 32n), wordOf(given));
      } else if (given !== undefined || i in ids) {
        const id = typeof given === "number" ? given : keyOfText(String(given));
        addFlow(this.encoded, tag, Math.floor(id / 2 ** 32) | 0, id | 0);
      }
    }
  }

  #correlate(id: number | bigint | string | null): void {
    if (typeof id === "bigint" || Number.isSafeInteger(id)) {
      this.encoded.int(TrackEvent.correlationId, id as number | bigint);
    } else if (id !== null) {
      this.encoded.string(TrackEvent.correlationIdStr, shortName(String(id)));
    }
  }

  /**
   * Runs the app's `fields` callback, away from shared memory, where it can do no harm. Returns
   * `undefined` if it throws, after which `interned` may hold half an entry.
   */
  renderFields(interned: InternedState): Uint8Array | undefined {
    const out = new HeapWriter(), outer = writing.interned, { fields } = this.rare!;
    try {
      writing.interned = interned;
      onRejection(fields!(out), warnOfFields);
      return out.endAll().contents();
    } catch (error) {
      warnOfFields(error);
    } finally {
      writing.interned = outer;
    }
    return undefined;
  }
}

function warnOfFields(error: unknown): void {
  warnOnce("fields", `the "fields" callback of an event threw: ${messageOf(error)}`);
}

/**
 * The track that a "track" option means, or `undefined` for this thread's. It runs none of the app's
 * code, and throws for no value, since it is called again for an event that has failed.
 */
export function trackOf(track: Track | TrackId | null, forCounter: boolean): TrackNode | undefined {
  if (TrackNode.is(track) && (forCounter === true || track.kind !== "counter")) {
    return track === THREAD_TRACK ? undefined : track;
  }
  if (track === null) return undefined;
  if (typeof track !== "object" && typeof track !== "function" && typeof track !== "symbol") {
    return plainTrack("custom", track);
  }
  warnOnce("track", 'the "track" option needs a track from track(), or an id; it is ignored');
  return undefined;
}

/** The counter track itself, or that of a name under the process or under the given track. */
function counterTrackOf(name: unknown, given: TrackNode | undefined): TrackNode {
  if (typeof name !== "string" && name instanceof TrackNode && name.kind === "counter") return name;
  const id = typeof name === "string" ? name : String(name);
  if (given === undefined) return plainTrack("counter", id);
  return given.kind === "counter" ? given : makeTrack("counter", id, { parent: given });
}
