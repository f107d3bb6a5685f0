import { now } from "../clock/clock.ts";
import { SpanRef } from "../context/span_ref.ts";
import { Amendment, SPAN_FIELD, SpanInfo, SpanInfoFlag } from "../generated/subito.ts";
import type { MessageWriter } from "../protozero/message_writer.ts";
import { putUint32 } from "../protozero/wire.ts";
import {
  BEGIN,
  type Draft,
  drafts,
  END,
  type EventOptions,
  type EventOwner,
  INSTANT,
  takeDraft,
} from "./draft.ts";
import { Lane, LanePool } from "./lanes.ts";
import { applyOptions, type CategoryState, emit, recording, sequences } from "./recorder.ts";
import { beginSpanInfo, putFlowOf, putSpanIds, SPAN_INFO_TAG } from "./span_info.ts";

/** A chain of spans goes on in a new lane after this many. */
const MAX_LANE_DEPTH = 64;
const MAX_FLOWS_BYTES = 20;

const lanes = new LanePool<LaneSpan>();
let lastBookmark = 0;

/**
 * An async span as the trace has it: a begin and an end on a lane.
 *
 * A span nests on its parent's lane if nothing else is open inside the parent. Otherwise it takes a
 * lane of its own, and a flow arrow leads to it. If a parent ends first, the spans inside it move
 * to another lane. Their begins are already written, so each asks the service to amend its track;
 * where that is too late, the span shows as two slices.
 */
export abstract class LaneSpan extends SpanRef implements EventOwner {
  #lane: Lane<LaneSpan> | undefined;
  #start = 0.5;
  /** The slots where the begin arrived, and where it was lost. */
  #recorded = 0;
  #lost = 0;
  /** Sequences made after this one never saw the begin, and get no events on its lane. */
  #serial = 0;
  #bookmark = 0;
  #linksToParent = false;

  /** @param infoFlags Bits of SpanInfo's flags that say where the span came from. */
  constructor(readonly category: CategoryState, public name: string, readonly infoFlags: number) {
    super();
  }

  /** Adds the arguments that an event of this span carries. */
  protected abstract addArguments(draft: Draft): void;
  /** Whether the end has fields of SpanInfo to write. */
  protected abstract hasEndInfo(): boolean;
  /** Writes the fields of SpanInfo other than the ids. */
  protected abstract writeInfo(out: MessageWriter, type: number): void;

  /** The same for a begin on the fast path, in up to 40 bytes. It returns 0 if they do not fit. */
  protected abstract putPlainInfo(buffer: Uint8Array, at: number): number;

  override isRecording(): boolean {
    return this.#lane !== undefined;
  }

  /** Writes the begin. The span has its ids by now, and the caller has checked its category. */
  open(parent: SpanRef | undefined, time?: number, args?: unknown, options?: EventOptions): void {
    const level = drafts.inUse;
    try {
      const draft = this.#draft(BEGIN, this.name, time);
      if (options) applyOptions(draft, options);
      const lane = this.#lane = this.#chooseLane(draft, parent);
      lane.open.push(this);
      lane.latest = this.#start = draft.time;
      draft.track = lane.track;
      draft.parent = parent;
      this.addArguments(draft);
      this.#serial = recording.serial;
      const slots = draft.pending = this.category.slots;
      const solo = time === undefined && options === undefined ? this.category.solo : undefined;
      if (solo === undefined) draft.argsSource = args;
      else if (args !== undefined) draft.args.addAll(args);
      this.#recorded = solo?.tryPlainSpan(draft) ? slots : emit(draft);
      if (parent !== undefined) parent.awaitsFlow = false;
      this.#lost = slots & ~this.#recorded;
      if (this.#recorded !== 0) lane.latest = Math.max(draft.time, draft.writtenTime);
    } catch {
      // The stack has overflowed. The span goes unrecorded, and the app goes on.
    }
    drafts.inUse = level;
  }

  /** Writes the end, once. */
  close(time?: number): void {
    const lane = this.#lane, level = drafts.inUse;
    if (lane === undefined) return;
    this.#lane = undefined;
    try {
      this.category.currentSlots();
      if (lane.open[lane.open.length - 1] !== this) this.#moveDescendants(lane);
      lane.open.pop();
      const draft = this.#draft(END, "", time);
      // An earlier end would cut through the slices inside.
      if (draft.time < lane.latest) {
        draft.time = lane.latest;
        draft.explicitTime = true;
      }
      draft.track = lane.track;
      this.addArguments(draft);
      const arrived = this.#tryPlainEnd(draft) || this.#emit(draft) !== 0;
      lane.latest = arrived ? Math.max(draft.time, draft.writtenTime) : draft.time;
      if (lane.open.length === 0 && this.#serial === recording.serial) lanes.giveBack(lane);
    } catch {
      // The stack has overflowed. The span shows as unfinished, and its lane is not used again.
    }
    drafts.inUse = level;
  }

  /** Writes an instant that belongs to this span. */
  protected mark(name: string): void {
    const lane = this.#lane, level = drafts.inUse;
    if (lane === undefined) return;
    try {
      this.category.currentSlots();
      const draft = this.#draft(INSTANT, name, undefined);
      draft.track = lane.track;
      this.addArguments(draft);
      this.#emit(draft);
    } catch {
      // The stack has overflowed.
    }
    drafts.inUse = level;
  }

  annotate(out: MessageWriter, { type, parent, amendment }: Draft): void {
    const isLaneChange = amendment === Amendment.amend || amendment === Amendment.unlessAmended;
    const flags = this.infoFlags | (isLaneChange ? SpanInfoFlag.LANE_CHANGE : 0);
    if (type === BEGIN) {
      const at = out.room(MAX_FLOWS_BYTES);
      out.at = this.#putFlows(out.view, at, parent);
      beginSpanInfo(out, this, parent, flags, true);
    } else if (type === INSTANT) {
      beginSpanInfo(out, this, this, flags);
    } else if (isLaneChange) {
      out.begin(SPAN_FIELD).int(SpanInfo.flags, flags);
    } else if (this.hasEndInfo()) {
      out.begin(SPAN_FIELD);
    } else {
      return;
    }
    if (!isLaneChange) this.writeInfo(out, type);
    out.end();
  }

  putPlainFields(out: MessageWriter, at: number, { type, parent }: Draft): number {
    if (type === END) return this.hasEndInfo() ? 0 : at;
    if (this.traceState !== undefined) return 0;
    const sizeAt = putUint32(out.buffer, this.#putFlows(out.view, at, parent), SPAN_INFO_TAG);
    const end = this.putPlainInfo(
      out.buffer,
      putSpanIds(out, sizeAt + 1, this, parent, this.infoFlags, true),
    );
    out.buffer[sizeAt] = end - sizeAt - 1;
    return end;
  }

  #putFlows(view: DataView, at: number, parent: SpanRef | undefined): number {
    at = putFlowOf(view, at, this);
    return parent !== undefined && this.#linksToParent ? putFlowOf(view, at, parent) : at;
  }

  #draft(type: number, name: string, time: number | undefined): Draft {
    const draft = takeDraft(type, this.category, name);
    draft.owner = this;
    draft.explicitTime = time !== undefined;
    draft.time = time === undefined ? now() : time;
    return draft;
  }

  #chooseLane(draft: Draft, parent: SpanRef | undefined): Lane<LaneSpan> {
    const isLocal = parent instanceof LaneSpan;
    const lane = isLocal ? parent.#lane : undefined;
    const nests = lane !== undefined && draft.track === undefined && lane.isPooled &&
      lane.open[lane.open.length - 1] === parent && lane.open.length < MAX_LANE_DEPTH &&
      lane.latest <= draft.time && (parent as LaneSpan).#serial === recording.serial;
    if (nests) {
      draft.amendment = Amendment.bookmark;
      draft.bookmark = this.#bookmark = lastBookmark = lastBookmark + 1 & 0xfffffff;
      return lane;
    }
    this.#linksToParent = isLocal || parent?.isRemote === true;
    return draft.track === undefined ? lanes.take(draft.time) : new Lane(draft.track, false);
  }

  #tryPlainEnd(draft: Draft): boolean {
    const { solo, slots } = this.category;
    const isAsAtBegin = this.#serial === recording.serial && this.#recorded === slots &&
      this.#lost === 0;
    return solo !== undefined && isAsAtBegin && !draft.explicitTime && solo.tryPlainSpan(draft);
  }

  /** Sends a later event to the sequences that have the begin. */
  #emit(draft: Draft): number {
    if (this.#lost !== 0 || this.#serial !== recording.serial) {
      for (const [slot, sequence] of sequences.entries()) {
        if (recording.serials[slot] > this.#serial) this.#recorded &= ~(1 << slot);
        else if (this.#lost & 1 << slot) sequence?.lose(1);
      }
    }
    draft.pending = this.#recorded;
    return emit(draft);
  }

  #moveDescendants(from: Lane<LaneSpan>): void {
    const moved = from.open.splice(from.open.indexOf(this) + 1);
    const to = lanes.take(moved[0].#start);
    const time = to.latest = from.latest = Math.max(now(), from.latest);
    for (const span of moved) {
      to.open.push(span);
      span.#lane = to;
      const draft = span.#draft(BEGIN, span.name, time);
      draft.track = to.track;
      draft.amendment = Amendment.amend;
      draft.bookmark = span.#bookmark;
      const arrived = span.#emit(draft);
      draft.type = END;
      draft.track = from.track;
      draft.amendment = Amendment.unlessAmended;
      span.#emit(draft);
      span.#lost |= span.#recorded & ~arrived;
      span.#recorded = arrived;
    }
  }
}
