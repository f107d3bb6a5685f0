/** Thrown for input that is no Perfetto trace, or one that is corrupt or over a limit. */
export class TraceFormatError extends Error {
  /** The name of the class. */
  override name = "TraceFormatError";
}
