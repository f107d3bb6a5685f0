import { now } from "../clock/clock.ts";
import { DEFAULT_LIMITS } from "../context/limits.ts";
import { contextOf, type Link, RecordingSpan } from "../context/recording_span.ts";
import { BareSpan, headerOf, SpanRef } from "../context/span_ref.ts";
import { StatusCode } from "../generated/otlp_messages.ts";
import { SpanInfo, SpanInfoFlag, SpanInfoLink } from "../generated/subito.ts";
import { messageOf } from "../platform/text.ts";
import type { HeapWriter } from "../protozero/heap_writer.ts";
import { writeAnnotations } from "./annotations.ts";
import { ArgList, MAX_ARG_VALUES } from "./arg_list.ts";
import { beginLink } from "./span_info.ts";

const MAX_ATTRIBUTES = 1024, MAX_EVENTS = 1024;

/** What the app has added to a slice through OpenTelemetry's API. */
export class Additions {
  name: string | undefined;
  readonly attributes: Map<string, unknown> = new Map();
  readonly events: {
    name: string;
    attributes: unknown;
    time: number;
    givenTime?: bigint | undefined;
  }[] = [];
  readonly links: Link[] = [];
  droppedAttributes = 0;
  droppedEvents = 0;
  droppedLinks = 0;
}

/**
 * A synchronous slice, as OpenTelemetry's API sees it. What the app adds is written with the end of
 * the slice. Calling `end` does not end the slice: only its scope does, since slices must nest.
 *
 * A callback that was set up inside the slice can run after it, and still find it as the active
 * span. The app expects that span to work, so once the slice is over, each call is passed on to the
 * span above.
 */
export class SliceSpan extends RecordingSpan {
  readonly parent: SpanRef | undefined;
  additions: Additions | undefined = undefined;
  /** Whether the slice has ended. */
  isOver = false;
  /** Whether the app has called `end`, after which a span takes nothing more. */
  #isEnded = false;

  constructor(parent: SpanRef | undefined, number: number) {
    super();
    this.parent = parent;
    this.initialize();
    this.descendFrom(parent, number);
    if (parent === undefined) this.traceFlags = SpanInfoFlag.SAMPLED;
  }

  override get holder(): SpanRef | undefined {
    return this.parent?.holder;
  }

  /** Passes a call on to the span above, if that takes them now. It may be any object of the app's. */
  #passOn<T>(call: (heir: RecordingSpan) => T): T | undefined {
    if (!this.isOver || this.#isEnded || this.parent === undefined) return undefined;
    try {
      return call(this.parent.original as RecordingSpan);
    } catch {
      return undefined;
    }
  }

  /** Where the calls are kept, while it takes them. */
  get #kept(): Additions | undefined {
    if (this.isOver || this.#isEnded) return undefined;
    return this.additions ??= new Additions();
  }

  override isRecording(): boolean {
    return this.#passOn((heir) => heir.isRecording()) ?? !(this.isOver || this.#isEnded);
  }

  override setAttribute(key: string, value: unknown): this {
    this.#passOn((heir) => heir.setAttribute(key, value));
    const kept = this.#kept;
    if (!kept || value === undefined || typeof key !== "string") return this;
    const fits = kept.attributes.size < MAX_ATTRIBUTES || kept.attributes.has(key);
    if (fits) kept.attributes.set(key, snapshotOf(value));
    else kept.droppedAttributes++;
    return this;
  }

  override setAttributes(attributes: object): this {
    if (typeof attributes !== "object" || attributes === null) return this;
    try {
      for (const [key, value] of Object.entries(attributes)) this.setAttribute(key, value);
    } catch {
      // They cannot be read.
    }
    return this;
  }

  protected override recordEvent(name: string, attributes: unknown, givenTime?: bigint): void {
    this.#passOn((heir) => heir.addEvent(name, attributes as object, hrTimeOf(givenTime)));
    const kept = this.#kept, event = { name: messageOf(name), attributes, time: now(), givenTime };
    if (kept && kept.events.length === MAX_EVENTS) kept.droppedEvents++;
    else kept?.events.push(event);
  }

  override addLink(link: Link): this {
    this.#passOn((heir) => heir.addLink(link));
    const kept = this.#kept;
    if (kept && contextOf(link) && kept.links.push(link) > DEFAULT_LIMITS.linkCountLimit) {
      kept.links.shift();
      kept.droppedLinks++;
    }
    return this;
  }

  override setStatus(status: { code: number; message?: string }): this {
    this.#passOn((heir) => heir.setStatus(status));
    return this.#kept ? super.setStatus(status) : this;
  }

  override updateName(name: string): this {
    this.#passOn((heir) => heir.updateName(name));
    if (this.#kept) this.#kept.name = messageOf(name);
    return this;
  }

  override end(time?: never): void {
    this.#passOn((heir) => heir.end(time));
    this.#isEnded = true;
  }

  /** The slice has ended. Returns whether the app has added anything to it. */
  finish(): boolean {
    this.isOver = true;
    return this.additions !== undefined;
  }

  /** Writes the additions into the SpanInfo of the slice's end. That runs the app's getters. */
  describeAdditions(out: HeapWriter): void {
    const { name, links, droppedAttributes, droppedLinks } = this.additions!;
    if (this.statusCode === StatusCode.OK) out.int(SpanInfo.statusCode, this.statusCode);
    if (this.statusMessage) out.string(SpanInfo.statusMessage, this.statusMessage);
    if (name !== undefined) out.string(SpanInfo.name, name);
    if (droppedAttributes > 0) out.int(SpanInfo.droppedAttributesCount, droppedAttributes);
    if (droppedLinks > 0) out.int(SpanInfo.droppedLinksCount, droppedLinks);
    for (const { context, attributes } of links) {
      const ref = SpanRef.from(context) ?? new BareSpan(), args = new ArgList();
      args.addAll(attributes);
      beginLink(out, ref, ref.traceFlags, ref.isRemote, headerOf(context.traceState));
      writeAnnotations(out, SpanInfoLink.attributes, args);
      out.end();
    }
  }
}

/** An attribute is written when the slice ends, and the app may have changed an array by then. */
function snapshotOf(value: unknown): unknown {
  try {
    return Array.isArray(value) ? value.slice(0, MAX_ARG_VALUES + 1) : value;
  } catch {
    return value;
  }
}

function hrTimeOf(unixNanos: bigint | undefined): [number, number] | undefined {
  return unixNanos === undefined
    ? undefined
    : [Number(unixNanos / 1_000_000_000n), Number(unixNanos % 1_000_000_000n)];
}
