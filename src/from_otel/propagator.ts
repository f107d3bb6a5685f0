import { type Context, isUntraced, SPAN_KEY, spanIn } from "../context/context.ts";
import { refOf } from "../context/span_ref.ts";
import { fromCarrier } from "../context/w3c.ts";
import { depart } from "../span/handoff.ts";
import { Baggage, BAGGAGE_KEY, type BaggageEntry } from "./baggage.ts";
import type { TextMapGetter, TextMapSetter } from "./shapes.ts";

const MAX_BAGGAGE_MEMBERS = 180;
const MAX_BAGGAGE_CHARS = 8192;

/** W3C Trace Context and W3C Baggage, which are OpenTelemetry's default propagators. */
export class W3CPropagator {
  fields(): string[] {
    return ["traceparent", "tracestate", "baggage"];
  }

  inject(context: Context, carrier: unknown, setter: TextMapSetter): void {
    if (isUntraced(context)) return;
    try {
      const span = refOf(spanIn(context));
      const headers = { ...span && depart(span), baggage: baggageHeader(context) };
      for (const [name, value] of Object.entries(headers)) {
        if (value) setter.set(carrier, name, value);
      }
    } catch {
      // The carrier takes no headers, or the baggage cannot be read. The request goes on without.
    }
  }

  extract(context: Context, carrier: unknown, getter: TextMapGetter): Context {
    const all = (name: string): string | undefined => {
      const value = getter.get(carrier, name);
      return Array.isArray(value) ? value.join(",") : value;
    };
    try {
      const parent = fromCarrier(all("traceparent"), all("tracestate")), baggage = all("baggage");
      if (parent) context = context.setValue(SPAN_KEY, parent);
      return typeof baggage === "string" ? withBaggage(context, baggage) : context;
    } catch {
      // A carrier that cannot be read names no parent.
      return context;
    }
  }
}

function baggageHeader(context: Context): string {
  const baggage = context.getValue(BAGGAGE_KEY) as Baggage | undefined;
  const entries = baggage?.getAllEntries().slice(0, MAX_BAGGAGE_MEMBERS) ?? [];
  const encode = (text: string): string => encodeURIComponent(String(text).toWellFormed());
  let header = "";
  for (const [key, { value, metadata }] of entries) {
    const properties = metadata && /^[ -+\--~]+$/.test(String(metadata)) ? `;${metadata}` : "";
    const member = `${header && ","}${encode(key)}=${encode(value)}${properties}`;
    if (header.length + member.length <= MAX_BAGGAGE_CHARS) header += member;
  }
  return header;
}

function withBaggage(context: Context, header: string): Context {
  const entries = header.slice(0, MAX_BAGGAGE_CHARS).split(",", MAX_BAGGAGE_MEMBERS).flatMap(
    (member): [string, BaggageEntry][] => {
      const [, key, value, properties] = /^([^=;]+)=([^;]*)(?:;(.+))?$/.exec(member.trim()) ?? [];
      try {
        const metadata = properties ? { toString: () => properties } : undefined;
        return key
          ? [[decodeURIComponent(key.trim()), {
            value: decodeURIComponent(value!.trim()),
            metadata,
          }]]
          : [];
      } catch {
        return [];
      }
    },
  );
  return entries.length === 0 ? context : context.setValue(BAGGAGE_KEY, new Baggage(entries));
}
