import { now } from "../clock/clock.ts";
import { type AnySpan, refOf, SpanRef } from "../context/span_ref.ts";
import { StatusCode } from "../generated/otlp.ts";
import { SPAN_FIELD, SpanInfo } from "../generated/subito.ts";
import { TracePacket, TrackEvent } from "../generated/trace.ts";
import { BEGIN, COUNTER, type Draft, END } from "./draft.ts";
import { closeSlice, mayOpenSlice, openSlice } from "./open_slices.ts";
import { MAX_SLICE_DEPTH, PlainEncoder } from "./plain_encoder.ts";
import { THREAD_TRACK, type TrackNode } from "./track.ts";

/**
 * The track events of one thread in one session. It keeps begins and ends paired: an end is left
 * out if its begin is not in the trace, and an end that was dropped is written after the gap.
 */
export class EventSequence extends PlainEncoder {
  /** Events that a stack overflow kept from this sequence, and the ends among them that it owes. */
  missedEvents = 0;
  missedEnds = 0;
  /** Whether a packet is open. The same-thread service may run the app's code meanwhile. */
  busy = false;
  readonly #owedEnds: { track: TrackNode | undefined; time: number; failed?: boolean }[] = [];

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
    const { depth } = this, owner = this.owners[depth];
    if (depth === 0 || (active !== undefined && active !== owner)) return undefined;
    const ref = new SpanRef(), root = new SpanRef();
    ref.derive(THREAD_TRACK.uuid, this.starts[depth]);
    if (owner === undefined) {
      root.derive(THREAD_TRACK.uuid, this.starts[1]);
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
      activeSpan !== this.owners[this.depth];
    const fits = type !== BEGIN || this.depth < MAX_SLICE_DEPTH;
    if (!fits) this.lose(1);
    const arrived = fits && this.#deliver(draft, isNewParent);
    if (type === END) {
      this.depth--;
    } else if (type === BEGIN && !arrived) {
      this.lostAt[this.depth]++;
    } else if (type === BEGIN) {
      const depth = ++this.depth;
      this.starts[depth] = draft.writtenTime;
      this.owners[depth] = isNewParent ? activeSpan : this.owners[depth - 1];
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
