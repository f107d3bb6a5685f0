import { DEFAULT_LIMITS, type SpanLimits } from "../context/limits.ts";
import type { CategoryState } from "../track_event/sessions.ts";

/** What the spans of one tracer have in common, or those of Subito's own API in one category. */
export class SpanSource {
  readonly category: CategoryState;
  readonly limits: Required<SpanLimits>;
  readonly flags: number;
  readonly version: string | undefined;
  readonly schemaUrl: string | undefined;
  /**
   * `id` is this source's scope id in one state of one sequence, and `writtenIn` is the generation
   * of that state. It saves a lookup while a single session records.
   */
  writtenIn = -1;
  id = 0;

  /** @param flags Bits of SpanInfo's flags that say where the spans come from. */
  constructor(
    category: CategoryState,
    limits: Required<SpanLimits>,
    flags: number,
    version?: string,
    schemaUrl?: string,
  ) {
    this.category = category;
    this.limits = limits;
    this.flags = flags;
    this.version = version;
    this.schemaUrl = schemaUrl;
  }
}

const OWN_LIMITS = { ...DEFAULT_LIMITS, attributeCountLimit: 1024 };
const ownSources = new WeakMap<CategoryState, SpanSource>();

/** The source of the spans that Subito's own API and instrumentation make in a category. */
export function ownSourceOf(category: CategoryState): SpanSource {
  let source = ownSources.get(category);
  if (source === undefined) {
    source = new SpanSource(category, OWN_LIMITS, 0);
    ownSources.set(category, source);
  }
  return source;
}
