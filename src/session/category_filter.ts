import type { TrackEventConfig } from "../generated/config_types.ts";
import { checkOptions, TEXTS } from "../platform/check_options.ts";

/**
 * Which categories to record. Entries may have `*` and `?`. An exact match beats a pattern, an
 * enabled one beats a disabled one, and a category that nothing matches is on.
 */
export interface CategoryFilter {
  /** Categories to record. To record only these, also disable "*". */
  enabled?: readonly string[];
  /** Categories to leave out. */
  disabled?: readonly string[];
  /** Tags of categories to record. */
  enabledTags?: readonly string[];
  /** Tags of categories to leave out. The default is "slow" and "debug". */
  disabledTags?: readonly string[];
}

/** The TrackEventConfig that a filter stands for. */
export function trackEventConfigOf(action: string, filter: CategoryFilter = {}): TrackEventConfig {
  const rules = { enabled: TEXTS, disabled: TEXTS, enabledTags: TEXTS, disabledTags: TEXTS };
  checkOptions(action, filter, rules, "categories.");
  const { enabled, disabled, enabledTags, disabledTags } = filter;
  const list = (items: readonly string[] | undefined): string[] | undefined =>
    items?.length ? [...items] : undefined;
  return {
    disabledCategories: list(disabled),
    enabledCategories: list(enabled),
    // To Perfetto, an empty list means the default, so "none" is a tag that nothing has.
    disabledTags: disabledTags && (list(disabledTags) ?? [""]),
    enabledTags: list(enabledTags),
  } as TrackEventConfig;
}
