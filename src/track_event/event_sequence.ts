import * as clock from "../clock/clock.ts";
import * as context from "../context/context.ts";
import { type AnySpan, refOf, SpanRef } from "../context/span_ref.ts";
import { StatusCode } from "../generated/otlp.ts";
import { SPAN_FIELD, SpanInfo } from "../generated/subito.ts";
import { TracePacket, TrackEvent } from "../generated/trace.ts";
import { putUint32, tag, VARINT } from "../protozero/wire.ts";
import { putSimpleAnnotations } from "./annotations.ts";
import type { ArgList } from "./arg_list.ts";
import * as drafting from "./draft.ts";
import type { CategoryLabel, Draft } from "./draft.ts";
import { EventEncoder } from "./event_encoder.ts";
import { closeSlice, mayOpenSlice, openSlice } from "./open_slices.ts";
import * as plainPacket from "./plain_packet.ts";
import { THREAD_TRACK, type TrackNode } from "./track.ts";

// Unlike imports, constants are folded into compiled code.
const { now } = clock;
const { activeSpan, findForeignManager } = context;
const { BEGIN, COUNTER, END } = drafting;
const {
  commitBare,
  commitBareEnd,
  commitPlain,
  plainDelta,
  openPlain,
  PLAIN_ROOM,
  putLabel,
  putTrack,
} = plainPacket;

/** The trace processor refuses slices nested deeper. */
export const MAX_SLICE_DEPTH = 511;

/**
 * The track events of one thread in one session. It keeps begins and ends paired: an end is left
 * out if its begin is not in the trace, and an end that was dropped is written after the gap.
 */
export class EventSequence extends EventEncoder {
  /** How many recorded slices are open on the thread's track. */
  depth = 0;
  /** For each depth: how many slices that began there were lost and are still open. */
  readonly lostAt: Int32Array = new Int32Array(MAX_SLICE_DEPTH + 1);
  /** Events that a stack overflow kept from this sequence, and the ends among them that it owes. */
  missedEvents = 0;
  missedEnds = 0;
  /** Whether a packet is open. The same-thread service may run the app's code meanwhile. */
  busy = false;
  /** For each open slice, from 1: its start, and the async span that it is under. */
  readonly #starts = new Float64Array(MAX_SLICE_DEPTH + 1);
  // Without the nulls, V8 would start with an array of numbers, which is slower to read.
  readonly #owners: (AnySpan | undefined)[] = new Array(MAX_SLICE_DEPTH + 1).fill(null).fill(
    undefined,
  );
  readonly #owedEnds: { track: TrackNode | undefined; time: number; failed?: boolean }[] = [];

  /**
   * The fast path: writes an event on the thread's track, if it has a known name, at most simple
   * arguments, and nothing out of the ordinary. Otherwise it returns `false` and has changed nothing.
   */
  tryPlain(
    type: number,
    category: CategoryLabel,
    name: string,
    args: ArgList | undefined,
  ): boolean {
    const { depth, writer } = this;
    if (category.internedIn !== this.generation || depth === MAX_SLICE_DEPTH) return false;
    if (this.instance.record.exportRatio !== undefined) findForeignManager();
    const span = activeSpan(), owner = this.#owners[depth];
    if (span !== undefined && span !== owner) return false;
    const nameId = this.names.get(name);
    if (nameId === undefined || writer.at + PLAIN_ROOM > writer.chunkEnd) return false;
    const delta = plainDelta(now(), this.clock);
    if (delta === 0) return false;

    if (args === undefined) {
      commitBare(writer, delta, type, nameId, category.iid);
    } else {
      const body = openPlain(writer, delta);
      const end = this.#putArguments(args, putLabel(writer.view, body, type, nameId, category.iid));
      if (end === 0) return false;
      commitPlain(writer, body, end, end);
    }
    this.clock += delta;
    if (type === BEGIN) {
      this.#starts[depth + 1] = this.clock;
      if (this.#owners[depth + 1] !== owner) this.#owners[depth + 1] = owner;
      this.depth = depth + 1;
    }
    return true;
  }

  /** As `tryPlain`, for the end of a slice. */
  tryPlainEnd(): boolean {
    const { depth, writer } = this;
    if (depth === 0 || this.lostAt[depth] !== 0 || this.generation === 0) return false;
    if (writer.at + PLAIN_ROOM > writer.chunkEnd) return false;
    const delta = plainDelta(now(), this.clock);
    if (delta === 0) return false;
    commitBareEnd(writer, delta);
    this.clock += delta;
    this.depth = depth - 1;
    return true;
  }

  /** As `tryPlain`, for the begin or end of an async span that was given no options. */
  tryPlainSpan(draft: Draft): boolean {
    const { generation, writer } = this, { type, category, args } = draft, track = draft.track!;
    if (generation === 0 || track.describedIn !== generation || this.spanSchemaIn !== generation) {
      return false;
    }
    const nameId = type === END
      ? 0
      : category.internedIn === generation
      ? this.names.get(draft.name)
      : undefined;
    if (nameId === undefined || writer.at + PLAIN_ROOM > writer.chunkEnd) return false;
    const delta = plainDelta(draft.time, this.clock);
    if (delta === 0) return false;

    const body = openPlain(writer, delta);
    let at = putLabel(writer.view, body, type, nameId, type === END ? 0 : category.iid);
    if (args.length > 0 && (at = this.#putArguments(args, at)) === 0) return false;
    if ((at = draft.owner!.putPlainFields(writer, at, draft)) === 0) return false;
    const bodyEnd = at = putTrack(writer.view, at, track);
    if (draft.amendment !== 0 && this.takesAmendments) {
      at = putUint32(
        writer.buffer,
        putUint32(writer.buffer, at, tag(draft.amendment, VARINT)),
        draft.bookmark,
      );
    }
    commitPlain(writer, body, bodyEnd, at);
    draft.writtenTime = this.clock += delta;
    return true;
  }

  #putArguments(args: ArgList, at: number): number {
    const { writer } = this;
    return this.config.filterDebugAnnotations
      ? at
      : putSimpleAnnotations(writer, at, writer.chunkEnd - PLAIN_ROOM, args, this.keys);
  }

  /** Writes any event, and returns whether it arrived. */
  write(draft: Draft): boolean {
    const { type, track } = draft;
    if (draft.owner !== undefined) return this.#deliver(draft, false);
    if (track === undefined) return this.#writeOnThread(draft);
    if (type === END) {
      const fate = closeSlice(this.instance, track.uuid);
      if (fate === "lost") this.lose(1);
      return fate === "recorded" && this.#deliver(draft, false);
    }
    const fits = type !== BEGIN || mayOpenSlice(this.instance, track.uuid, MAX_SLICE_DEPTH);
    if (!fits) this.lose(1);
    const arrived = fits && this.#deliver(draft, draft.parent !== undefined);
    if (type === BEGIN) openSlice(this.instance, track.uuid, arrived);
    return arrived;
  }

  /** The innermost open slice as a parent, unless `active` was entered after it began. */
  sliceRef(active: AnySpan | undefined, ratio: number): SpanRef | undefined {
    const { depth } = this, owner = this.#owners[depth];
    if (depth === 0 || (active !== undefined && active !== owner)) return undefined;
    const ref = new SpanRef(), root = new SpanRef();
    ref.derive(THREAD_TRACK.uuid, this.#starts[depth]);
    if (owner === undefined) {
      root.derive(THREAD_TRACK.uuid, this.#starts[1]);
      root.sample(ratio);
    }
    ref.joinTrace(owner === undefined ? root : refOf(owner)!);
    return ref;
  }

  /** Ends the thread's open slices, because another sequence takes over from this one. */
  closeOpenSlices(): void {
    for (const time = now(); this.depth > 0; this.depth--) this.#owe(undefined, time);
    this.settle();
  }

  /** Whether a gap has left ends or counts to be written. */
  get owes(): boolean {
    return this.#owedEnds.length + this.missedEvents > 0;
  }

  /** Writes them, if there is room now. */
  settle(): void {
    if (!this.owes || this.busy) return;
    this.generation = 0;
    this.prepare();
  }

  protected override onReset(): void {
    super.onReset();
    if (this.missedEvents > 0) this.lose(this.missedEvents);
    for (; this.missedEnds > 0; this.missedEnds--) {
      this.#owedEnds.push({ track: undefined, time: now() });
    }
    this.missedEvents = 0;
    let written = 0;
    for (const { track, time, failed } of this.#owedEnds) {
      if (track) this.describe(track);
      const out = this.openPacket();
      this.writeTimestamp(out, time, true);
      out.begin(TracePacket.trackEvent).int(TrackEvent.type, END);
      if (failed) out.begin(SPAN_FIELD).int(SpanInfo.statusCode, StatusCode.ERROR).end();
      if (track) out.int(TrackEvent.trackUuid, track.uuid);
      out.finishTracePacket();
      if (out.dropping) break;
      written++;
    }
    this.#owedEnds.splice(0, written);
    if (written > 0) this.lose(-written);
  }

  #writeOnThread(draft: Draft): boolean {
    const { type, parent, activeSpan } = draft;
    if (type === END && this.lostAt[this.depth] > 0) {
      this.lose(1);
      this.lostAt[this.depth]--;
      return false;
    }
    if (type === END && this.depth === 0) return false;
    const isNewParent = type !== END && parent !== undefined &&
      activeSpan !== this.#owners[this.depth];
    const fits = type !== BEGIN || this.depth < MAX_SLICE_DEPTH;
    if (!fits) this.lose(1);
    const arrived = fits && this.#deliver(draft, isNewParent);
    if (type === END) {
      this.depth--;
    } else if (type === BEGIN && !arrived) {
      this.lostAt[this.depth]++;
    } else if (type === BEGIN) {
      const depth = ++this.depth;
      this.#starts[depth] = draft.writtenTime;
      this.#owners[depth] = isNewParent ? activeSpan : this.#owners[depth - 1];
    }
    return arrived;
  }

  #deliver(draft: Draft, withParent: boolean): boolean {
    if (!this.busy) {
      const fields = draft.fields && this.prepare() ? this.renderFields(draft.fields) : undefined;
      this.busy = true;
      const generation = this.generation, isReady = fields !== undefined || this.prepare();
      // Setting a sequence up can take a millisecond, which is not the slice's.
      if (generation !== this.generation && draft.type === BEGIN && !draft.explicitTime) {
        draft.time = now();
      }
      if (isReady) this.encode(draft, withParent, fields);
      else if (draft.type === COUNTER) this.skipCounterValue(draft);
      this.busy = false;
      if (isReady && this.arrived()) return true;
    }
    if (draft.type === END) this.#owe(draft.track, draft.time, draft.failed);
    else this.lose(1);
    return false;
  }

  #owe(track: TrackNode | undefined, time: number, failed?: boolean): void {
    this.#owedEnds.push({ track, time, failed });
    this.lose(1);
  }
}
