import {
  activeContext,
  type Context,
  OWN_MANAGER,
  ownContext,
  runInContext,
  SPAN_KEY,
} from "../context/context.ts";
import { currentSlice } from "../track_event/recorder.ts";
import type { api } from "./api.ts";

/** The active context, in which an open synchronous slice counts as the span. */
export function contextWithSlice(context: Context = activeContext()): Context {
  const slice = currentSlice();
  return slice === undefined ? context : context.setValue(SPAN_KEY, slice);
}

/** OpenTelemetry's `ContextManager` over Subito's async-local storage. */
export class SubitoContextManager implements api.ContextManager {
  readonly [OWN_MANAGER] = true;

  active(): Context {
    return contextWithSlice(ownContext());
  }

  with<A extends unknown[], F extends (...args: A) => ReturnType<F>>(
    context: Context,
    work: F,
    self?: ThisParameterType<F>,
    ...args: A
  ): ReturnType<F> {
    return runInContext(context, () => work.apply(self, args), undefined);
  }

  bind<T>(context: Context, target: T): T {
    if (typeof target !== "function") return target;
    const bound = function (this: unknown, ...args: unknown[]): unknown {
      return runInContext(context, () => target.apply(this, args), undefined);
    };
    return Object.defineProperty(bound, "length", { value: target.length }) as T;
  }

  enable(): this {
    return this;
  }

  disable(): this {
    return this;
  }
}
