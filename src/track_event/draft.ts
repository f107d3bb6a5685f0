import type { AnySpan, SpanRef } from "../context/span_ref.ts";
import { TrackEventType } from "../generated/trace.ts";
import type { MessageWriter, ProtoWriter } from "../protozero/message_writer.ts";
import { ArgList } from "./arg_list.ts";
import type { Track, TrackId, TrackNode } from "./track.ts";

export const BEGIN: number = TrackEventType.TYPE_SLICE_BEGIN;
export const END: number = TrackEventType.TYPE_SLICE_END;
export const INSTANT: number = TrackEventType.TYPE_INSTANT;
export const COUNTER: number = TrackEventType.TYPE_COUNTER;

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
  /** When it happened, in nanoseconds on the clock of `traceTime()`. The default is now. */
  timestamp?: number | bigint;
  /** The name is made at run time: it is not interned, and a config may filter it out. */
  dynamicName?: boolean;
  /** Writes further fields of the TrackEvent. It is called once for each session. */
  fields?(event: ProtoWriter): void;
}

/** What a sequence knows of a category. */
export interface CategoryLabel {
  readonly name: string;
  /** The generation in which `iid` is its interned id. */
  internedIn: number;
  iid: number;
}

/** An async span, which adds its own fields to its events and pairs them itself. */
export interface EventOwner {
  annotate(out: MessageWriter, draft: Draft): void;
  /** The same for the fast path. Returns the position after them, or 0 if they are not plain. */
  putPlainFields(out: MessageWriter, at: number, draft: Draft): number;
}

/** An event on its way to each sequence that records it. */
export class Draft {
  type = 0;
  category!: CategoryLabel;
  name = "";
  dynamicName = false;
  time = 0.5;
  /** The time as the latest sequence wrote it, which may have moved or rounded it. */
  writtenTime = 0.5;
  /** Whether `time` is any other than the present. */
  explicitTime = false;
  /** `undefined` is this thread's track. */
  track: TrackNode | undefined;
  value: number | bigint = 0;
  readonly args: ArgList = new ArgList();
  /** Arguments to read for each sequence, since a lazy function is called for each. */
  argsSource: unknown;
  flows: readonly (number | bigint)[] | undefined;
  terminatingFlows: readonly (number | bigint)[] | undefined;
  fields: EventOptions["fields"];
  /** The span that was active, and its ids. */
  activeSpan: AnySpan | undefined;
  parent: SpanRef | undefined;
  owner: EventOwner | undefined;
  /** Whether this end follows a throw or, for a span, has the status error. */
  failed = false;
  /** A field of Amendment to end the packet with, or 0, and its value. */
  amendment = 0;
  bookmark = 0;
  /** The slots of the sequences that have yet to get it. */
  pending = 0;

  /** Starts a new event. */
  reset(type: number, category: CategoryLabel, name: string): this {
    this.type = type;
    this.category = category;
    this.name = name;
    this.dynamicName = this.explicitTime = this.failed = false;
    this.track =
      this.argsSource =
      this.flows =
      this.terminatingFlows =
        undefined;
    this.fields = this.parent = this.owner = undefined;
    this.amendment = 0;
    this.args.clear();
    return this;
  }
}

/** Drafts are reused. The app's code may trace while one is being filled, so there is a stack. */
export const drafts: { readonly stack: Draft[]; inUse: number } = { stack: [], inUse: 0 };

/** Takes a draft. The caller gives it back by restoring `drafts.inUse`. */
export function takeDraft(type: number, category: CategoryLabel, name: string): Draft {
  const draft = (drafts.stack[drafts.inUse] ??= new Draft()).reset(type, category, name);
  drafts.inUse++;
  return draft;
}
