import type { SpanLimits } from "../context/environment.ts";
import { type SpanContext, SpanRef } from "../context/span_ref.ts";
import { ERROR_ARGUMENT } from "../format/conventions.ts";
import { StatusCode } from "../generated/otlp.ts";
import { SpanInfo, SpanInfoFlag, SpanInfoLink } from "../generated/subito.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import type { MessageWriter } from "../protozero/message_writer.ts";
import { DELIMITED, putUint32, putUtf8, tag, VARINT } from "../protozero/wire.ts";
import { writeAnnotations } from "./annotations.ts";
import { ArgList } from "./arg_list.ts";
import { Attributes } from "./attributes.ts";
import { BEGIN, type Draft, END, INSTANT } from "./draft.ts";
import { LaneSpan } from "./lane_span.ts";
import type { CategoryState } from "./recorder.ts";
import { type TimeInput, traceTimeOf, unixNanosOf } from "./span_time.ts";

/** What the spans of one tracer, or of Subito's own API, have in common. */
export interface SpanOrigin {
  readonly limits: Required<SpanLimits>;
  /** Bits of SpanInfo's flags. */
  readonly flags: number;
  readonly scopeVersion?: string;
  readonly schemaUrl?: string;
}

export interface Link {
  readonly context: SpanContext;
  readonly attributes?: object;
}

const MAX_PLAIN_VERSION = 10;

/** What few spans have, kept apart so that the others stay small. */
class Extras {
  statusCode: number = StatusCode.UNSET;
  statusMessage: string | undefined;
  isRenamed = false;
  thrown: { error: unknown } | undefined;
  readonly links: { ref: SpanRef; attributes: Attributes }[] = [];
  droppedLinks = 0;
  events = 0;
  /** Of the event that is being written. */
  unixNanos: bigint | undefined;
  eventAttributes: Attributes | undefined;
}

/** A recording span, with the methods of Subito's API and of OpenTelemetry's. */
export class ApiSpan extends LaneSpan {
  kind = 0;
  readonly #origin: SpanOrigin;
  #attributes: Attributes | undefined;
  #extras: Extras | undefined;

  constructor(category: CategoryState, name: string, origin: SpanOrigin) {
    super(category, name, origin.flags);
    this.#origin = origin;
  }

  /** The span's attributes. Those set before it opens go with its begin. */
  get attributeSet(): Attributes {
    const { attributeCountLimit, attributeValueLengthLimit } = this.#origin.limits;
    return this.#attributes ??= new Attributes(attributeCountLimit, attributeValueLengthLimit);
  }

  get #more(): Extras {
    return this.#extras ??= new Extras();
  }

  /** Gives the next begin or end an exact wall-clock time. */
  stamp(unixNanos: bigint | undefined): void {
    if (unixNanos !== undefined || this.#extras) this.#more.unixNanos = unixNanos;
  }

  /** Notes what the span's work threw. */
  fail(error: unknown): void {
    this.#more.thrown = { error };
    this.#more.statusCode = StatusCode.ERROR;
  }

  override set(key: string, value: unknown): this {
    if (this.isRecording()) this.attributeSet.put(String(key), value);
    return this;
  }

  override setAttribute(key: string, value: unknown): this {
    if (this.isRecording()) this.attributeSet.set(key, value);
    return this;
  }

  override setAttributes(attributes: object): this {
    if (this.isRecording()) this.attributeSet.setAll(attributes);
    return this;
  }

  override addEvent(name: string, attributesOrTime?: object | TimeInput, time?: TimeInput): this {
    if (!this.isRecording()) return this;
    const { attributePerEventCountLimit, attributeValueLengthLimit } = this.#origin.limits;
    const more = this.#more, early = unixNanosOf(attributesOrTime);
    more.events++;
    more.eventAttributes = new Attributes(attributePerEventCountLimit, attributeValueLengthLimit)
      .startWith(early === undefined ? attributesOrTime : undefined);
    more.unixNanos = unixNanosOf(time) ?? early;
    this.mark(String(name));
    return this;
  }

  override recordException(exception: unknown, time?: TimeInput): void {
    const { code, name, message, stack }: Partial<Error & { code: unknown }> =
      typeof exception === "string" ? { message: exception } : exception ?? {};
    const type = code ? String(code) : name;
    if (!type && !message) return;
    this.addEvent("exception", {
      "exception.type": type || undefined,
      "exception.message": message || undefined,
      "exception.stacktrace": stack || undefined,
    }, time);
  }

  override addLink(link: Link): this {
    const { linkCountLimit, attributePerLinkCountLimit, attributeValueLengthLimit } =
      this.#origin.limits;
    if (!this.isRecording() || !link?.context) return this;
    const { links } = this.#more;
    links.push({
      ref: SpanRef.from(link.context) ?? new SpanRef(),
      attributes: new Attributes(attributePerLinkCountLimit, attributeValueLengthLimit)
        .startWith(link.attributes),
    });
    if (links.length > linkCountLimit && links.shift()) this.#more.droppedLinks++;
    return this;
  }

  override addLinks(links: readonly Link[]): this {
    for (const link of links) this.addLink(link);
    return this;
  }

  override setStatus({ code, message }: { code: number; message?: string }): this {
    const isFinal = this.#extras?.statusCode === StatusCode.OK;
    if (isFinal || (code !== StatusCode.OK && code !== StatusCode.ERROR)) return this;
    this.#more.statusCode = code;
    this.#more.statusMessage = code === StatusCode.ERROR && typeof message === "string"
      ? message
      : undefined;
    return this;
  }

  override updateName(name: string): this {
    this.name = String(name);
    this.#more.isRenamed = true;
    return this;
  }

  override end(time?: TimeInput): void {
    const unixNanos = time === undefined ? undefined : unixNanosOf(time);
    this.stamp(unixNanos);
    this.close(traceTimeOf(unixNanos));
  }

  protected override addArguments(draft: Draft): void {
    const { type, args } = draft;
    draft.failed = type === END && this.#extras?.statusCode === StatusCode.ERROR;
    const attributes = type === INSTANT ? this.#more.eventAttributes : this.#attributes;
    if (attributes !== undefined) addUnwritten(args, attributes);
    const thrown = this.#extras?.thrown;
    if (type === END && thrown) args.add(ERROR_ARGUMENT, thrown.error);
  }

  protected override hasEndInfo(): boolean {
    return this.#extras !== undefined || (this.#attributes?.dropped ?? 0) > 0;
  }

  protected override writeInfo(out: MessageWriter, type: number): void {
    const more = this.#extras;
    if (more?.unixNanos !== undefined) out.fixed64(SpanInfo.timeUnixNano, more.unixNanos);
    if (type === BEGIN) {
      const { scopeVersion, schemaUrl } = this.#origin;
      if (this.kind !== 0) out.int(SpanInfo.kind, this.kind);
      if (scopeVersion) out.string(SpanInfo.scopeVersion, scopeVersion);
      if (schemaUrl) out.string(SpanInfo.schemaUrl, schemaUrl);
      return;
    }
    const dropped = (type === INSTANT ? more!.eventAttributes : this.#attributes)?.dropped;
    if (dropped) out.int(SpanInfo.droppedAttributesCount, dropped);
    if (type === END && more) this.#writeOutcome(out, more);
  }

  protected override putPlainInfo(buffer: Uint8Array, at: number): number {
    const { schemaUrl } = this.#origin, scopeVersion = this.#origin.scopeVersion || "";
    if (this.#extras !== undefined || schemaUrl || !(scopeVersion.length <= MAX_PLAIN_VERSION)) {
      return 0;
    }
    if (this.kind !== 0) {
      buffer[at] = tag(SpanInfo.kind, VARINT);
      at = putUint32(buffer, at + 1, this.kind >>> 0);
    }
    if (scopeVersion === "") return at;
    const sizeAt = putUint32(buffer, at, tag(SpanInfo.scopeVersion, DELIMITED));
    at = putUtf8(buffer, sizeAt + 1, scopeVersion);
    buffer[sizeAt] = at - sizeAt - 1;
    return at;
  }

  #writeOutcome(out: MessageWriter, more: Extras): void {
    const droppedEvents = more.events - this.#origin.limits.eventCountLimit;
    if (more.statusCode !== StatusCode.UNSET) out.int(SpanInfo.statusCode, more.statusCode);
    if (more.statusMessage !== undefined) out.string(SpanInfo.statusMessage, more.statusMessage);
    if (more.thrown) out.int(SpanInfo.flags, SpanInfoFlag.THREW);
    if (more.isRenamed) out.string(SpanInfo.name, this.name);
    if (droppedEvents > 0) out.int(SpanInfo.droppedEventsCount, droppedEvents);
    if (more.droppedLinks > 0) out.int(SpanInfo.droppedLinksCount, more.droppedLinks);
    for (const { ref, attributes } of more.links) {
      const args = new ArgList(), annotations = new HeapWriter();
      attributes.written = 0;
      addUnwritten(args, attributes);
      writeAnnotations(annotations, SpanInfoLink.attributes, args, []);
      out.begin(SpanInfo.links)
        .words(SpanInfoLink.traceIdHigh, ref.trace0, ref.trace1)
        .words(SpanInfoLink.traceIdLow, ref.trace2, ref.trace3)
        .words(SpanInfoLink.spanId, ref.span0, ref.span1)
        .int(SpanInfoLink.flags, ref.traceFlags | (ref.isRemote ? SpanInfoFlag.REMOTE_PARENT : 0))
        .int(SpanInfoLink.droppedAttributesCount, attributes.dropped)
        .raw(annotations.contents());
      if (ref.traceState) out.string(SpanInfoLink.traceState, ref.traceState.serialize());
      out.end();
    }
  }
}

function addUnwritten(args: ArgList, attributes: Attributes): void {
  const { pairs } = attributes;
  for (let at = attributes.written; at < pairs.length; at += 2) {
    args.add(pairs[at] as string, pairs[at + 1]);
  }
  attributes.written = pairs.length;
}
