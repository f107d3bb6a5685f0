import { clip, formatCount } from "../console/format.ts";
import { TraceFormatError } from "../reader/errors.ts";
import type { ReadStats } from "../reader/packet_decoder.ts";
import { counted, reasonOf, say, sayText } from "./output.ts";

const READ_BYTES = 256 << 10;
const PROGRESS_AFTER_MS = 500;
const PROGRESS_EVERY_MS = 100;

/**
 * Runs `read` on the bytes of a file, or of standard input for "-". Errors name the file, and long
 * work shows a progress line on a terminal.
 */
export async function withInput<T>(
  path: string,
  read: (input: AsyncIterable<Uint8Array>) => Promise<T>,
  showsProgress = true,
): Promise<T> {
  const name = path === "-" ? "standard input" : path;
  let file: Deno.FsFile | undefined, size = 0;
  try {
    file = path === "-" ? undefined : await Deno.open(path);
    const stat = await file?.stat();
    if (stat?.isDirectory) throw new Error("it is a folder");
    size = stat?.size ?? 0;
  } catch (cause) {
    throw new Error(`Cannot read ${name}: ${reasonOf(cause)}`, { cause });
  }

  let nextProgressAt = showsProgress && Deno.stderr.isTerminal()
    ? performance.now() + PROGRESS_AFTER_MS
    : Infinity;
  let hasShownProgress = false;
  async function* pieces(): AsyncGenerator<Uint8Array> {
    for (let done = 0;;) {
      const space = new Uint8Array(READ_BYTES), count = await (file ?? Deno.stdin).read(space);
      if (count === null) return;
      done += count;
      yield count < READ_BYTES / 2 ? space.slice(0, count) : space.subarray(0, count);
      if (performance.now() < nextProgressAt) continue;
      nextProgressAt = performance.now() + PROGRESS_EVERY_MS;
      hasShownProgress = true;
      const share = size > 0 ? ` (${Math.floor(100 * done / size)}%)` : "";
      sayText(
        `\r\x1b[KReading ${clip(name, 40)}: ${formatCount(Math.round(done / 1e6))} MB${share}`,
      );
    }
  }
  try {
    return await read(pieces());
  } catch (error) {
    throw error instanceof TraceFormatError
      ? new Error(`${name}: ${error.message}`, { cause: error })
      : error;
  } finally {
    if (hasShownProgress) sayText("\r\x1b[K");
    file?.close();
  }
}

export function warnIfTruncated({ truncatedBytes, packets }: ReadStats, name = "the trace"): void {
  if (truncatedBytes > 0) {
    say(`warning: ${name} is truncated after ${counted(packets, "whole packet")}`);
  }
}
