import { StatusCode } from "../generated/otlp.ts";
import { type SpanContext, SpanRef } from "./span_ref.ts";
import { type TimeInput, unixNanosOf } from "./span_time.ts";

/** A link, as OpenTelemetry's API takes it. */
export interface Link {
  readonly context: SpanContext;
  readonly attributes?: object;
}

/** The rules of OpenTelemetry's API that async spans and slices have in common. */
export abstract class RecordingSpan extends SpanRef {
  declare statusCode: number;
  declare statusMessage: string | undefined;

  protected override initialize(): void {
    super.initialize();
    this.statusCode = StatusCode.UNSET;
    this.statusMessage = undefined;
  }

  /** @param givenTime In nanoseconds since 1970. */
  protected abstract recordEvent(name: string, attributes: unknown, givenTime?: bigint): void;

  abstract override addLink(link: Link): this;

  override addEvent(name: string, attributesOrTime?: object | TimeInput, time?: TimeInput): this {
    const early = unixNanosOf(attributesOrTime);
    const attributes = early === undefined ? attributesOrTime : undefined;
    this.recordEvent(name, attributes, unixNanosOf(time) ?? early);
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

  override addLinks(links: readonly Link[]): this {
    for (const link of links) this.addLink(link);
    return this;
  }

  override setStatus({ code, message }: { code: number; message?: string }): this {
    const isFinal = this.statusCode === StatusCode.OK;
    if (isFinal || (code !== StatusCode.OK && code !== StatusCode.ERROR)) return this;
    this.statusCode = code;
    const hasMessage = code === StatusCode.ERROR && typeof message === "string";
    this.statusMessage = hasMessage ? message : undefined;
    return this;
  }
}
