import * as clock from "../clock/clock.ts";
import * as context from "../context/context.ts";
import { type AnySpan, refOf, type SpanRef } from "../context/span_ref.ts";
import { putUint32, tag, VARINT } from "../protozero/wire.ts";
import { putSimpleAnnotations } from "./annotations.ts";
import type { ArgList } from "./arg_list.ts";
import * as drafting from "./draft.ts";
import type { CategoryLabel, Draft } from "./draft.ts";
import { EventEncoder } from "./event_encoder.ts";
import * as plainPacket from "./plain_packet.ts";
import { putSpanIds, SPAN_INFO_TAG } from "./span_info.ts";

// Unlike imports, constants are folded into compiled code.
const { now } = clock;
const { activeSpan, findForeignManager } = context;
const { BEGIN, END } = drafting;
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

/** The fast paths of a sequence, and the stack of the thread's slices that they keep up. */
export abstract class PlainEncoder extends EventEncoder {
  /** How many recorded slices are open on the thread's track. */
  depth = 0;
  /** For each depth: how many slices that began there were lost and are still open. */
  readonly lostAt: Int32Array = new Int32Array(MAX_SLICE_DEPTH + 1);
  /** For each open slice, from 1: its start, and the async span that it is under. */
  protected readonly starts: Float64Array = new Float64Array(MAX_SLICE_DEPTH + 1);
  // Without the nulls, V8 would start with an array of numbers, which is slower to read.
  protected readonly owners: (AnySpan | undefined)[] = new Array(MAX_SLICE_DEPTH + 1).fill(null)
    .fill(
      undefined,
    );

  /**
   * Writes an event on the thread's track, if it has a known name, at most simple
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
    const span = activeSpan(), owner = this.owners[depth];
    const isNewParent = span !== undefined && span !== owner;
    const parent = isNewParent ? refOf(span) : undefined;
    const nameId = this.names.get(name);
    if (nameId === undefined || writer.at + PLAIN_ROOM > writer.chunkEnd) return false;
    const delta = plainDelta(now(), this.clock);
    if (delta === 0) return false;

    if (args === undefined && !isNewParent) {
      commitBare(writer, delta, type, nameId, category.iid);
    } else {
      const body = openPlain(writer, delta);
      let end = putLabel(writer.view, body, type, nameId, category.iid);
      if (args !== undefined && (end = this.#putArguments(args, end)) === 0) return false;
      if (isNewParent && (end = this.#putParent(parent, end)) === 0) return false;
      commitPlain(writer, body, end, end);
    }
    this.clock += delta;
    if (type === BEGIN) {
      const inner = isNewParent ? span : owner;
      this.starts[depth + 1] = this.clock;
      if (this.owners[depth + 1] !== inner) this.owners[depth + 1] = inner;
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

  #putParent(parent: SpanRef | undefined, at: number): number {
    if (parent === undefined || parent.awaitsFlow || parent.traceState !== undefined) return 0;
    if (this.spanSchemaIn !== this.generation) return 0;
    const { writer } = this, sizeAt = putUint32(writer.buffer, at, SPAN_INFO_TAG);
    const end = putSpanIds(writer, sizeAt + 1, parent, parent, 0, false);
    writer.buffer[sizeAt] = end - sizeAt - 1;
    return end;
  }

  #putArguments(args: ArgList, at: number): number {
    const { writer } = this;
    return this.config.filterDebugAnnotations
      ? at
      : putSimpleAnnotations(writer, at, writer.chunkEnd - PLAIN_ROOM, args, this.keys);
  }
}
