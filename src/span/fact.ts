import type { SpanRef } from "../context/span_ref.ts";
import { ValueExtras } from "../generated/subito.ts";
import { HeapWriter } from "../protozero/heap_writer.ts";
import { ProtoReader } from "../protozero/proto_reader.ts";
import { writeAnnotations } from "../track_event/annotations.ts";
import { ArgList, CLOSE, OPEN } from "../track_event/arg_list.ts";
import { copyAttribute, INVALID } from "./attribute_value.ts";

/** Bytes are a value that is already encoded. */
export type FactValue = string | number | boolean | Uint8Array;

const { hasOwnProperty } = Object.prototype;
/**
 * Facts are reused, so they keep their last values alive. Up to this size that does no harm. Larger
 * lists and strings are let go by `release`.
 */
const KEPT_SIZE = 1024;

/**
 * Something to record about a span, on its way to each session. All of the app's code, such as
 * getters, runs while a fact is filled, so none can interrupt the writing of its record.
 */
export class Fact {
  /** A RecordKind. */
  kind = 0;
  time = 0.5;
  /** Whether `time` is any other than the present. */
  explicitTime = false;
  /** The wall-clock time that the caller gave, in nanoseconds. */
  givenTime: bigint | undefined = undefined;
  name: string | undefined = undefined;
  dynamicName = false;
  /** The parent of a start, or the target of a link. */
  other: SpanRef | undefined = undefined;
  /** A string is the key of an attribute. A number is that of a field of the OTLP message. */
  keys: (string | number)[] = [];
  values: FactValue[] = [];
  length = 0;
  /** Attributes that were over the limit or not allowed. */
  dropped = 0;
  #isLarge = false;
  #args: ArgList | undefined;

  reset(kind: number): this {
    this.kind = kind;
    this.explicitTime = this.dynamicName = false;
    this.givenTime = this.name = this.other = undefined;
    this.length = this.dropped = 0;
    return this;
  }

  /** Lets go of large values, which would otherwise live until the next fact. */
  release(): void {
    if (!this.#isLarge && this.length <= KEPT_SIZE) return;
    this.keys = [];
    this.values = [];
    this.#isLarge = false;
  }

  /** A fact that stays as this one is now. */
  copy(): Fact {
    const keys = this.keys.slice(0, this.length), values = this.values.slice(0, this.length);
    return Object.assign(new Fact(), this, { keys, values });
  }

  push(key: string | number, value: FactValue): void {
    if (typeof value !== "number" && typeof value !== "boolean" && value.length > KEPT_SIZE) {
      this.#isLarge = true;
    }
    this.keys[this.length] = key;
    this.values[this.length++] = value;
  }

  /** Adds an attribute by OpenTelemetry's rules. Returns `false` if those do not allow it. */
  addAttribute(key: string, value: unknown, lengthLimit: number): boolean {
    if (value === undefined) return true;
    if (typeof key !== "string" || key === "") return false;
    if (typeof value === "string") {
      this.push(key, value.length > lengthLimit ? value.slice(0, lengthLimit) : value);
    } else if (typeof value === "number" || typeof value === "boolean") {
      this.push(key, value);
    } else {
      const copy = copyAttribute(value, lengthLimit);
      if (copy === INVALID) return false;
      this.addArgument(key, copy);
    }
    return true;
  }

  /** Adds each property of an object as an attribute, and counts those that it cannot. */
  addAttributes(object: unknown, countLimit: number, lengthLimit: number): void {
    if (typeof object !== "object") return;
    for (const key in object) {
      if (!hasOwnProperty.call(object, key)) continue;
      const isAllowed = this.addAttribute(
        key,
        (object as Record<string, unknown>)[key],
        lengthLimit,
      );
      if (isAllowed && this.length <= countLimit) continue;
      if (isAllowed) this.length--;
      this.dropped++;
    }
  }

  /** Adds the arguments of Subito's own API: an object with any values, or a function. */
  addArguments(source: unknown): void {
    const args = this.#args ??= new ArgList();
    args.clear();
    args.addAll(source);
    this.#take(args);
  }

  addArgument(key: string, value: unknown): void {
    const args = this.#args ??= new ArgList();
    args.clear();
    args.add(key, value);
    this.#take(args);
  }

  /** Any value as the fields of a DebugAnnotation. */
  annotationOf(key: string, value: unknown): Uint8Array {
    const args = new ArgList();
    args.add(key, value);
    const field = new ProtoReader(encodeAnnotation(args, 0, args.length));
    field.next();
    return field.bytes();
  }

  #take(args: ArgList): void {
    for (let from = 0, to = 0; from < args.length; from = to) {
      const key = args.keys[from]!, value = args.values[from];
      to = endOfValue(args, from);
      if (typeof value === "string" || typeof value === "number" || typeof value === "boolean") {
        this.push(key, value);
      } else {
        this.push(key, encodeAnnotation(args, from, to));
      }
    }
    args.clear();
  }
}

/** The index after the value that starts at `from`, with all its members. */
function endOfValue({ values }: ArgList, from: number): number {
  for (let depth = 0, at = from;; at++) {
    if (values[at] === OPEN) depth++;
    if (values[at] === CLOSE) depth--;
    if (depth === 0) return at + 1;
  }
}

/** One value of a list, as the fields of an AnyValue. */
function encodeAnnotation(args: ArgList, from: number, to: number): Uint8Array {
  const out = new HeapWriter();
  writeAnnotations(out, ValueExtras.annotation, args, undefined, from, to);
  return out.contents();
}

/** Facts are reused. The app's code may trace while one is being filled, so there is a stack. */
export const facts: { readonly stack: Fact[]; inUse: number } = { stack: [], inUse: 0 };

/** Takes a fact. The caller gives it back by restoring `facts.inUse`. */
export function takeFact(kind: number): Fact {
  const fact = (facts.stack[facts.inUse] ??= new Fact()).reset(kind);
  facts.inUse++;
  return fact;
}
