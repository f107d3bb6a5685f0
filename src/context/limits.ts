/** Limits on what one span holds, under the names that OpenTelemetry's SDK gives them. */
export interface SpanLimits {
  /** Attributes of a span. Later ones are dropped. The default is 128. */
  attributeCountLimit?: number;
  /** Characters of an attribute's value. The default is no limit. */
  attributeValueLengthLimit?: number;
  /** Events of a span. The oldest are dropped. The default is 128. */
  eventCountLimit?: number;
  /** Links of a span. The oldest are dropped. The default is 128. */
  linkCountLimit?: number;
  /** Attributes of an event. The default is 128. */
  attributePerEventCountLimit?: number;
  /** Attributes of a link. The default is 128. */
  attributePerLinkCountLimit?: number;
}

export const DEFAULT_LIMITS: Required<SpanLimits> = {
  attributeCountLimit: 128,
  attributeValueLengthLimit: Infinity,
  eventCountLimit: 128,
  linkCountLimit: 128,
  attributePerEventCountLimit: 128,
  attributePerLinkCountLimit: 128,
};
