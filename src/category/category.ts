import { NO_SPAN } from "../context/span_ref.ts";
import * as epochs from "../data_source/epoch.ts";
import { check, checkOptions, type Rule, TEXTS } from "../platform/check_options.ts";
import { addToCatalog } from "../runtime/catalog.ts";
import type { runSpan } from "../span/run_span.ts";
import { backlog, CategoryState, FIRST_EPOCH } from "../track_event/category_state.ts";
import type { EventOptions } from "../track_event/draft.ts";
import * as eventTypes from "../track_event/event_types.ts";
import type { record } from "../track_event/recorder.ts";
import type { Track } from "../track_event/track.ts";

// V8 folds a constant into compiled code, but loads and checks an import at each use.
const { epoch } = epochs;
const { BEGIN, COUNTER, END, FAILED_END, INSTANT, MAX_NAME_CHARS } = eventTypes;

/** What a trace point calls when it may be on. */
interface WritePath {
  readonly record: typeof record;
  readonly runSpan: typeof runSpan;
  /** Runs the work of the slice that has just begun. */
  runInSlice<T>(work: () => T): T;
}

/**
 * The write path, which ./connect.ts fills in. Every module that can start or join a session
 * imports that file, so the members are there before any trace point is on, and a library that only
 * has trace points never loads them. Each is set once, which lets V8 treat it as a constant.
 */
const writePath = {} as WritePath;

export function setWritePath(path: WritePath): void {
  Object.assign(writePath, path);
}

/** The arguments of an event, or a function that makes them only if the event is recorded. */
export type Args = object | (() => object | undefined);

/** An async span, while its work runs. */
export interface Span {
  /** Adds an argument, or replaces one. */
  set(key: string, value: unknown): this;
}

/** Options for {@linkcode category}. */
export interface CategoryOptions {
  /** What the category records. */
  description?: string;
  /** Labels that a config can match. "slow" and "debug" are off unless a config says otherwise. */
  tags?: readonly string[];
}

/** A group of trace points that a session turns on or off. None of them ever throws by itself. */
export interface Category {
  /** Its name. */
  readonly name: string;
  /** Whether any session records it. */
  readonly enabled: boolean;
  /** Records the synchronous run of `work` as a slice, and returns its result. */
  scope<T>(name: string, work: () => T, args?: Args, options?: EventOptions): T;
  /** Begins a slice that a `using` declaration ends. That declaration costs more than the slice. */
  slice(name: string, args?: Args, options?: EventOptions): Disposable | undefined;
  /** Begins a slice. */
  begin(name: string, args?: Args, options?: EventOptions): void;
  /** Ends the innermost slice on the track. */
  end(args?: Args, options?: EventOptions): void;
  /** Records a moment. */
  instant(name: string, args?: Args, options?: EventOptions): void;
  /** Records the value of a counter, given by name or as a track from `counterTrack()`. */
  counter(counter: string | Track, value: number | bigint, options?: EventOptions): void;
  /** Records `work` until its result settles. Spans may overlap, and nest across `await`. */
  span<T>(
    name: string,
    work: (span: Span) => T,
    args?: Args,
    options?: EventOptions,
  ): Promise<Awaited<T>>;
}

/**
 * A category's trace points. The epoch is a shared word that moves whenever a session starts or
 * stops, and `offAt` is the epoch at which this category was last found to be off. While the two
 * are equal nothing has changed, so a trace point returns. Each method is small enough to be
 * inlined, which makes that test one load and one comparison.
 */
export class TracePoints extends CategoryState implements Category {
  tags: readonly string[] = [];
  readonly #threadSlice: Disposable = { [Symbol.dispose]: () => this.end() };

  get enabled(): boolean {
    return epoch() !== this.offAt && this.currentSlots() !== 0;
  }

  scope<T>(name: string, work: () => T, args?: Args, options?: EventOptions): T {
    if (epoch() === this.offAt) return work();
    const endOptions = options === undefined ? undefined : onSameTrack(options);
    writePath.record(this, BEGIN, name, args, options);
    let kind = END, thrown: unknown;
    try {
      return writePath.runInSlice(work);
    } catch (error) {
      kind = FAILED_END;
      thrown = error;
      throw error;
    } finally {
      try {
        writePath.record(this, kind, "", thrown, endOptions);
      } catch {
        // The stack had room for the begin, but V8 has since compiled a function to a larger frame.
        const { skippedEnds } = backlog;
        backlog.exists = true;
        skippedEnds[skippedEnds.length] = this;
        skippedEnds[skippedEnds.length] = endOptions;
      }
    }
  }

  slice(name: string, args?: Args, options?: EventOptions): Disposable | undefined {
    if (epoch() === this.offAt) return undefined;
    writePath.record(this, BEGIN, name, args, options);
    return options === undefined ? this.#threadSlice : this.#sliceOn(onSameTrack(options));
  }

  #sliceOn(options: EventOptions | undefined): Disposable {
    return { [Symbol.dispose]: () => this.end(undefined, options) };
  }

  begin(name: string, args?: Args, options?: EventOptions): void {
    if (epoch() !== this.offAt) writePath.record(this, BEGIN, name, args, options);
  }

  end(args?: Args, options?: EventOptions): void {
    if (epoch() !== this.offAt) writePath.record(this, END, "", args, options);
  }

  instant(name: string, args?: Args, options?: EventOptions): void {
    if (epoch() !== this.offAt) writePath.record(this, INSTANT, name, args, options);
  }

  counter(counter: string | Track, value: number | bigint, options?: EventOptions): void {
    if (epoch() !== this.offAt) writePath.record(this, COUNTER, counter, value ?? NaN, options);
  }

  span<T>(
    name: string,
    work: (span: Span) => T,
    args?: Args,
    options?: EventOptions,
  ): Promise<Awaited<T>> {
    if (this.enabled) return writePath.runSpan(this, name, work, args, options);
    try {
      return Promise.resolve(work(NO_SPAN));
    } catch (error) {
      return Promise.reject(error);
    }
  }
}

function onSameTrack(options: EventOptions | null): EventOptions | undefined {
  try {
    const track = options?.track;
    return track === undefined ? undefined : { track };
  } catch {
    return undefined;
  }
}

/** Bounds the table of categories. A further name works, but gets a new object at each call. */
const MAX_CATEGORIES = 10_000;
const NAME: Rule = [
  `a string of 1 to ${MAX_NAME_CHARS} characters`,
  (name) => typeof name === "string" && name !== "" && name.length <= MAX_NAME_CHARS,
];

const categories = new Map<string, TracePoints>();
const testPrefixes: string[] = [];

/**
 * Returns the category of this name, at any time and on any thread. "a,b" is a group, which is on
 * if either is.
 *
 * @example
 * ```ts
 * import { category } from "../../mod.ts";
 *
 * const render = category("rendering", { description: "Drawing" });
 * const area = render.scope("Measure", () => 3 * 4, { shape: "box" });
 * render.counter("area", area);
 * ```
 *
 * @throws {TypeError} If the name or an option is invalid.
 */
export function category(name: string, options?: CategoryOptions): Category {
  return tracePoints(name, options);
}

/** As {@linkcode category}, with the members that Subito's other modules need. */
export function tracePoints(name: string, options?: CategoryOptions): TracePoints {
  const known = categories.get(name);
  if (known && options === undefined) return known;
  check("define a category", "the name", name, NAME);
  checkOptions("define a category", options ?? {}, {
    description: ["a string", (text) => typeof text === "string"],
    tags: TEXTS,
  });
  const made: TracePoints = known ??
    new TracePoints(name, (member) => [...made.tags, ...categories.get(member)?.tags ?? []]);
  if (categories.size < MAX_CATEGORIES) categories.set(name, made);
  if (options?.tags && String(options.tags) !== String(made.tags)) {
    made.tags = [...options.tags];
    // A group such as "a,b" is matched by the tags of its members, so new tags can turn other
    // categories on or off too. Resetting their epochs makes each of them look again.
    for (const other of categories.values()) other.offAt = other.seenAt = FIRST_EPOCH;
  }
  if (!name.includes(",") && !testPrefixes.some((prefix) => name.startsWith(prefix))) {
    addToCatalog({ kind: "category", name, description: options?.description, tags: made.tags });
  }
  return made;
}

/**
 * Marks the categories that start with one of `prefixes`, and are defined from now on, as being for
 * tests. They record like any other, but are not listed or announced to Perfetto.
 *
 * @throws {TypeError} If a prefix is no string.
 */
export function defineTestCategoryPrefixes(...prefixes: string[]): void {
  check("define test category prefixes", "the prefixes", prefixes, TEXTS);
  testPrefixes.push(...prefixes);
}
