/**
 * The interned names of a sequence's events and arguments, as fields that are ready to be stored.
 *
 * Trace points mostly come in the order in which they came before, and so do the keys of their
 * arguments. So each label remembers the one that followed it, and checking that guess costs a
 * fifth of a lookup.
 *
 * @module
 */

import type { InternedState } from "../data_source/interned.ts";
import { DebugAnnotation, InternedData, TrackEvent } from "../generated/trace.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";

/** A longer name is written with each event, so that the tables stay small. */
export const MAX_INTERNED_CHARS = 256;
/** The name of an event that has none to intern: a counter, or one that spells its own out. */
export const NO_NAME = "";

/** The category of an event, or `null` for the key of an argument. */
export type Owner = { readonly name: string } | null;

const encoded = new HeapWriter();

/** The fields of a TrackEvent that give its category and name, or of an annotation its key. */
export class Label {
  name = NO_NAME;
  owner: Owner | undefined = undefined;
  /** The fields, as two little-endian words, and how many of those bytes they take. */
  low = 0;
  high = 0;
  size = 0;
  /** The label that came after this one last time. */
  next: Label = this;
}

/** The labels of a sequence's events, or of their arguments, in one state of it. */
export class Labels {
  readonly #interned: InternedState;
  readonly #byName = new Map<string, Label>();
  #last = new Label();

  constructor(interned: InternedState) {
    this.#interned = interned;
  }

  /** Interns the name and the category, if they are new. */
  find(owner: Owner, name: string): Label {
    const last = this.#last;
    let label = last.next;
    if (label.owner !== owner || label.name !== name) {
      label = this.#lookUp(owner, name);
      last.next = label;
    }
    if (label !== last) this.#last = label;
    return label;
  }

  #lookUp(owner: Owner, name: string): Label {
    const label = this.#byName.get(name) ?? new Label();
    if (label.owner === owner) return label;
    encoded.clear();
    if (owner === null) this.#add(DebugAnnotation.nameIid, InternedData.debugAnnotationNames, name);
    else this.#add(TrackEvent.categoryIids, InternedData.eventCategories, owner.name);
    if (owner && name !== NO_NAME) this.#add(TrackEvent.nameIid, InternedData.eventNames, name);
    label.low = encoded.view.getInt32(0, true);
    label.high = encoded.view.getInt32(4, true);
    label.size = encoded.at;
    label.name = name;
    label.owner = owner;
    this.#byName.set(name, label);
    return label;
  }

  #add(field: number, table: number, name: string): void {
    encoded.int(field, this.#interned.internName(table, name));
  }
}
