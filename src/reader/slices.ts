import { EventRecord, HAS_CATEGORY, HAS_NAME } from "./event.ts";
import type { ReadStats } from "./packet_decoder.ts";
import type { TrackState, TrackTable } from "./tracks.ts";

/** With more slices open than this, the oldest are ended as unfinished. */
const MAX_OPEN_SLICES = 200_000;
/** How far down the stack an end with a name looks for its begin. */
const MAX_SEARCH_DEPTH = 512;

function openOn(track: TrackState): EventRecord[] {
  return track.open as EventRecord[];
}

/** Pairs each end with its begin, and gives events their depth. */
export class SlicePairer {
  /** The latest time of any event. */
  #latest = 0;
  #openSlices = 0;
  /** The begins since the last two calls of `detachOldBegins`. */
  #fresh: EventRecord[] = [];
  #aging: EventRecord[] = [];

  constructor(
    readonly stats: ReadStats,
    readonly tracks: TrackTable,
    readonly emit: (event: EventRecord) => void,
  ) {}

  add(event: EventRecord): void {
    const { track, type, timestamp } = event, open = openOn(track);
    if (timestamp > this.#latest) this.#latest = timestamp;
    // As in the trace processor, instants at the very same time nest.
    track.instantsAtOnce = type !== "instant"
      ? 0
      : timestamp === track.latestTime
      ? track.instantsAtOnce + 1
      : 1;
    track.latestTime = timestamp;
    if (type === "end") return this.#end(event, open);
    if (type === "counter") {
      event.name = track.name ?? "";
    } else {
      event.depth = open.length + Math.max(0, track.instantsAtOnce - 1);
      if (open.length > 0) event.enclosing = open[open.length - 1];
    }
    if (!event.legacyFlow?.binds && track.events++ === 0) {
      track.firstTime = timestamp;
      track.firstEventName = event.name || undefined;
    }
    if (type === "begin") {
      event.isOpen = true;
      // A track stays in the set while it is idle: taking it out each time would cost more.
      if (open.push(event) === 1) this.tracks.busy.add(track);
      this.#fresh.push(event);
      this.#openSlices++;
    }
    this.emit(event);
    if (this.#openSlices > MAX_OPEN_SLICES) this.#endOldest(MAX_OPEN_SLICES * 0.9);
  }

  /** Keeps a slice that stays open from holding on to the whole buffer that it came in. */
  detachOldBegins(): void {
    for (const begin of this.#aging) if (begin.isOpen) begin.detach();
    [this.#aging, this.#fresh] = [this.#fresh, []];
    if (this.tracks.busy.size > 2 * this.#openSlices + 1024) {
      for (const track of this.tracks.busy) {
        if (track.open.length === 0) this.tracks.busy.delete(track);
      }
    }
  }

  /** Ends every open slice as unfinished. */
  finish(): void {
    this.#endOldest(0);
  }

  #end(end: EventRecord, open: EventRecord[]): void {
    const index = indexOfBegin(end, open);
    if (index < 0) {
      this.stats.unmatchedEnds++;
      return;
    }
    const begin = index === open.length - 1 ? open.pop()! : open.splice(index, 1)[0];
    begin.isOpen = false;
    if (this.#fresh.at(-1) === begin) this.#fresh.pop();
    this.#openSlices--;
    end.begin = begin;
    end.name = begin.name;
    end.category = begin.category;
    end.depth = begin.depth;
    end.duration = Math.max(0, end.timestamp - begin.timestamp);
    this.emit(end);
  }

  #endOldest(leaving: number): void {
    for (const track of this.tracks.busy) {
      for (const open = openOn(track); open.length > 0 && this.#openSlices > leaving;) {
        const end = new EventRecord("end", this.#latest, track, open[open.length - 1].scope);
        end.unfinished = true;
        this.stats.unfinishedSlices++;
        this.#end(end, open);
      }
    }
  }
}

/** An end closes the innermost slice or, if it has a name or a category, the innermost with those. */
function indexOfBegin(end: EventRecord, open: EventRecord[]): number {
  if (end.begin !== undefined) return open.lastIndexOf(end.begin);
  let index = open.length - 1;
  if ((end.traits & (HAS_NAME | HAS_CATEGORY)) === 0) return index;
  for (const last = Math.max(0, open.length - MAX_SEARCH_DEPTH); index >= last; index--) {
    const { name, category } = open[index];
    if ((!end.name || !name || end.name === name) && (!end.category || end.category === category)) {
      return index;
    }
  }
  return -1;
}
