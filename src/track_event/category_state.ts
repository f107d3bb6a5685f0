import * as epochs from "../data_source/epoch.ts";
import type { EventOptions } from "./draft.ts";
import type { EventSequence } from "./event_sequence.ts";

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const { epoch } = epochs;

/** The epoch before the first session, at which every category is off. */
export const FIRST_EPOCH = 0;

/** What a stack overflow has left for the next event to do. See ./failures.ts. */
export const backlog: {
  /** Whether there may be anything. V8 takes this for a constant until it is first set. */
  exists: boolean;
  /**
   * The ends of scopes whose stack had no room to call the recorder. Each is two items, since making
   * an object takes room too: its category, and its options.
   */
  readonly skippedEnds: (CategoryState | EventOptions | undefined)[];
} = { exists: false, skippedEnds: [] };

/** Which sessions want a category. */
export class CategoryState {
  /** Brings a category up to date. ./sessions.ts sets it, and is loaded before the epoch moves. */
  static refresh: (category: CategoryState) => void;
  readonly name: string;
  readonly tagsOf: (member: string) => readonly string[];
  /** The epoch at which it was last found to be off. A trace point checks nothing else. */
  offAt = FIRST_EPOCH;
  /** The epoch for which the next two hold. */
  seenAt = FIRST_EPOCH;
  /** A bit for the slot of each sequence that records it. */
  slots = 0;
  /** The sequence for its spans, if it has only one and that keeps their attributes. */
  soloRecords: EventSequence | undefined = undefined;
  /** Whether `getActiveSpan()` looks through its slices, because the app did not ask for them. */
  isTransparent = false;

  /** @param tagsOf Gives the tags of a category in the group that `name` may be. */
  constructor(name: string, tagsOf: (member: string) => readonly string[]) {
    this.name = name;
    this.tagsOf = tagsOf;
  }

  /** The slots of the sequences that record it now. */
  currentSlots(): number {
    if (epoch() !== this.seenAt) CategoryState.refresh(this);
    return this.slots;
  }
}
