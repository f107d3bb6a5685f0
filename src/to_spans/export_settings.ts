import { envLimits, envSampling, isSdkDisabled, type Sampling } from "../context/environment.ts";
import type { SpanLimits } from "../context/limits.ts";
import { KEEP_RULE, type KeepOptions, type KeepRules, keepRulesOf } from "../keep/rules.ts";
import type { Rule } from "../platform/check_options.ts";
import {
  RESOURCE_RULES,
  type ResourceOptions,
  type ResourceSettings,
  resourceSettingsOf,
} from "../context/resource.ts";

/** The options that both exporters take. */
export interface ExportOptions extends ResourceOptions {
  /** Sends only the traces that matter. The default is SUBITO_KEEP, and then `false`: all. */
  keep?: KeepOptions | false | undefined;
}

export const EXPORT_RULES: Record<keyof ExportOptions, Rule> = {
  ...RESOURCE_RULES,
  keep: KEEP_RULE,
};

/** What both exporters take from their options and the environment. It can be cloned. */
export interface ExportSettings {
  readonly sampling: Sampling;
  readonly limits: SpanLimits;
  readonly isDisabled: boolean;
  /** Whether it gets a trace that was recorded earlier, and not a session. */
  readonly isStored: boolean;
  readonly resource: ResourceSettings;
  readonly keep: KeepRules | undefined;
}

export function exportSettingsOf(options: ExportOptions, isStored = false): ExportSettings {
  return {
    isDisabled: isSdkDisabled(),
    isStored,
    sampling: envSampling(),
    limits: envLimits(),
    resource: resourceSettingsOf(options, isStored),
    // SUBITO_KEEP is meant for live sessions. Whoever exports a stored trace has picked that trace,
    // so only the option applies there.
    keep: keepRulesOf(options.keep ?? (isStored ? false : undefined)),
  };
}
