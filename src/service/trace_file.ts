import { countEvents, sizeThatFits } from "../format/framing.ts";
import type { Revisable } from "../layout/timelines.ts";
import { writeAllSync } from "../platform/bytes.ts";
import { granted } from "../platform/permissions.ts";
import { messageOf } from "../platform/text.ts";
import { warn } from "../platform/warn.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import { deflatePackets } from "./compress.ts";

/** Packets wait for the write period, unless this much is waiting. */
const STAGING_BYTES = 256 << 10;

export interface TraceFileOptions {
  readonly compress: boolean;
  readonly maxBytes: number;
}

/**
 * A trace file that ends in a whole packet after every write, failed ones included. It may end in a
 * tail of provisional packets, which each write replaces.
 */
export class TraceFile implements Revisable {
  /** Events that it had no room for. */
  refused = 0;
  /** The bytes on disk, without the tail. */
  size = 0;
  /** Whether it has reached its largest size. */
  isFull = false;
  /** Why it takes nothing more, if a write has failed. */
  failure: Error | undefined;
  /** A pipe or a device is not. Asking the file itself would need read permission. */
  isRegular = false;
  readonly #file: Deno.FsFile;
  readonly #options: TraceFileOptions;
  #staging = new HeapWriter();
  /** The parts of the tail as they go into the file, by author, and their size. */
  readonly #tail = new Map<object, Uint8Array>();
  #tailBytes = 0;
  #tailOnDisk: "none" | "stale" | "current" = "none";

  /** Opens the file, and leaves what it holds until {@linkcode TraceFile.begin}. */
  constructor(readonly path: string, options: TraceFileOptions) {
    this.#options = options;
    try {
      if (!granted({ name: "write", path })) throw new Error("run with --allow-write for it");
      this.#file = Deno.openSync(path, { write: true, create: true });
      if (!tryLock(this.#file, path)) {
        this.#file.close();
        throw new Error("another session is writing it");
      }
    } catch (cause) {
      throw this.#errorFor(cause);
    }
  }

  /** Empties the file. Nothing can fail a start after this. */
  begin(): this {
    try {
      this.#file.truncateSync(0);
      this.isRegular = true;
    } catch {
      // There is nothing to empty.
    }
    return this;
  }

  append(framed: Uint8Array): void {
    if (this.isFull || this.failure) {
      this.refused += countEvents(framed);
      return;
    }
    this.#staging.raw(framed);
    // Each write repeats the tail, which must not be most of what is written.
    if (this.#staging.at >= Math.max(STAGING_BYTES, this.#tailBytes)) this.flush();
  }

  revise(author: object, settled: Uint8Array, provisional: Uint8Array): void {
    const part = this.#options.compress ? deflatePackets(provisional) : provisional;
    this.#tailBytes += part.length - (this.#tail.get(author)?.length ?? 0);
    this.#tail.set(author, part);
    if (this.#tailOnDisk === "current") this.#tailOnDisk = "stale";
    this.append(settled);
  }

  /** Writes what is waiting. */
  flush(): void {
    if (this.#staging.at === 0 && this.#tailOnDisk === "current") return;
    this.#cutTail();
    if (this.#staging.at > 0) this.#writeStaged();
    this.#writeTail();
  }

  #writeStaged(): void {
    const packets = this.#staging.contents(), { compress, maxBytes } = this.#options;
    const output = compress ? deflatePackets(packets) : packets;
    let size = sizeThatFits(output, maxBytes - this.size);
    this.isFull = size < output.length;
    if (compress && this.isFull) size = 0;
    if (!this.#attempt(() => writeAllSync(this.#file, output.subarray(0, size)))) {
      size = this.#cutToWholePackets(compress ? new Uint8Array() : output);
    }
    this.size += size;
    if (size < output.length) this.refused += countEvents(packets.subarray(size));
    this.#staging = packets.length > 4 * STAGING_BYTES ? new HeapWriter() : this.#staging.clear();
  }

  /** Writing over the tail instead could leave the rest of it behind, as garbage. */
  #cutTail(): void {
    if (this.#tailOnDisk === "none") return;
    this.#tailOnDisk = "none";
    this.#attempt(() => {
      this.#file.truncateSync(this.size);
      this.#file.seekSync(this.size, Deno.SeekMode.Start);
    });
  }

  #writeTail(): void {
    const fits = this.size + this.#tailBytes <= this.#options.maxBytes;
    if (this.#tailBytes === 0 || !fits || this.isFull || this.failure) return;
    this.#tailOnDisk = "current";
    try {
      for (const part of this.#tail.values()) writeAllSync(this.#file, part);
    } catch {
      // The trace is whole without it, and the next write reports a fault that lasts.
      this.#cutTail();
    }
  }

  /** The file as it stands. */
  read(): Uint8Array {
    this.flush();
    if (!this.isRegular || !granted({ name: "read", path: this.path })) {
      throw new Error(
        `Cannot take a snapshot: the trace is in ${this.path}, which must be a regular file ` +
          `with --allow-read for it`,
      );
    }
    return Deno.readFileSync(this.path);
  }

  /** Leaves the file as it was found. */
  cancel(): void {
    this.#staging.clear();
    this.close();
  }

  close(): void {
    this.flush();
    this.#file.close();
  }

  /** Returns how much of a failed write stays. */
  #cutToWholePackets(output: Uint8Array): number {
    try {
      const kept = sizeThatFits(output, this.#file.seekSync(0, Deno.SeekMode.End) - this.size);
      this.#file.truncateSync(this.size + kept);
      return kept;
    } catch {
      return 0;
    }
  }

  #attempt(action: () => unknown): boolean {
    try {
      action();
      return true;
    } catch (cause) {
      this.failure = this.#errorFor(cause);
      warn(this.failure.message);
      return false;
    }
  }

  #errorFor(cause: unknown): Error {
    return new Error(`Cannot write the trace to ${this.path}: ${messageOf(cause)}`, { cause });
  }
}

/** Devices are for all to share, and on Windows a lock would keep readers out too. */
function tryLock(file: Deno.FsFile, path: string): boolean {
  try {
    return path.startsWith("/dev/") || Deno.build.os === "windows" || file.tryLockSync(true);
  } catch {
    return true;
  }
}
