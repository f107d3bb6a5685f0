import {
  type Context,
  OWN_MANAGER,
  ownContext,
  runInContext,
  withSpan,
} from "../context/context.ts";
import { activeSlice } from "../track_event/parents.ts";
import { bindEmitter, bindFunction } from "./bind.ts";

/** OpenTelemetry's `ContextManager` over Subito's async-local storage. */
export class SubitoContextManager {
  readonly [OWN_MANAGER] = true;

  /** The active context, in which an open synchronous slice counts as the span. */
  active(): Context {
    const slice = activeSlice();
    return slice === undefined ? ownContext() : withSpan(ownContext(), slice);
  }

  with<A extends unknown[], F extends (...args: A) => ReturnType<F>>(
    context: Context,
    work: F,
    self?: ThisParameterType<F>,
    ...args: A
  ): ReturnType<F> {
    return runInContext(context, () => Reflect.apply(work, self, args), undefined);
  }

  bind<T>(context: Context, target: T): T {
    try {
      if (typeof target === "function") return bindFunction(context, target as never);
      bindEmitter(context, target);
    } catch {
      // A frozen emitter cannot be bound, and works as it is.
    }
    return target;
  }

  enable(): this {
    return this;
  }

  disable(): this {
    return this;
  }
}
