/**
 * What Subito's writers, service and reader agree on beyond the schema.
 *
 * @module
 */

/**
 * Two of the clock ids that Perfetto lets each sequence define for itself. A timestamp on the
 * incremental clock is the time since the previous packet, which takes fewer bytes.
 */
export const INCREMENTAL_CLOCK = 64;
export const ABSOLUTE_CLOCK = 65;
export const LAST_SEQUENCE_CLOCK = 127;

/** The sequence of the packets that the service writes itself. */
export const SERVICE_SEQUENCE = 1;

/** The category of the events that Subito adds to a trace. They are not exported as spans. */
export const OWN_CATEGORY = "subito";

/** The argument of an end that holds what the slice or span threw. */
export const ERROR_ARGUMENT = "error";

/** A packet above this size is not stored and not read. */
export const MAX_PACKET_BYTES = 128 << 20;

/** The start of the name of an instant that is only there for an arrow to start from. */
export const ANCHOR_PREFIX = "→ ";

/** Whether an event is such an anchor, and so nothing that the app did. */
export function isAnchor({ category, name }: { category: string; name: string }): boolean {
  return category === OWN_CATEGORY && name.startsWith(ANCHOR_PREFIX);
}

/**
 * The correlation id of all that has failed. Perfetto UI colours a slice by a hash of its
 * correlation id, and this one comes out red.
 */
export const FAILURE_CORRELATION = "failure-128";

/** Marks the resource of spans that came out of Subito, so that none is put back in. */
export const FROM_SUBITO: unique symbol = Symbol.for("subito.exported");

/** The instant, among those of the console, for an error that ends the process. */
export const UNCAUGHT = "Uncaught error";

/** The largest buffer that a session can have. */
export const MAX_BUFFER_KB: number = 2 ** 21;
