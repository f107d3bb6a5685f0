import { API_REGISTRY, findForeignManager } from "../context/context.ts";
import { api } from "../from_otel/api.ts";
import { SubitoTracerProvider } from "../from_otel/provider.ts";
import { soon } from "../platform/timers.ts";
import { type Undo, undoAll } from "./patch.ts";

type Registry = Record<string, unknown>;

const globals = globalThis as Record<symbol, Registry | undefined>;

/** Libraries keep their tracers, so these pass on to whichever provider comes after. */
class YieldingProvider extends SubitoTracerProvider {
  hasYielded = false;

  override getTracer(...scope: Parameters<api.TracerProvider["getTracer"]>): api.Tracer {
    const own = super.getTracer(...scope);
    let next: api.Tracer | undefined;
    const current = (): api.Tracer =>
      this.hasYielded ? next ??= api.trace.getTracerProvider().getTracer(...scope) : own;
    return {
      startSpan: (...args) => current().startSpan(...args),
      startActiveSpan: (...args: unknown[]) =>
        current().startActiveSpan(...args as [string, never]),
    };
  }
}

/**
 * Records the spans that libraries make through OpenTelemetry's API, unless the app has an SDK.
 *
 * The API refuses a second provider, and the app may register its own later. So ours gives way. A
 * registration assigns to the registry's global just before it looks whether its place is taken,
 * which nothing else does; that one look finds the place empty. It also insists that the registry
 * has its own version of the API, which may not be ours.
 */
export function instrumentLibraries(): Undo {
  const before = { ...globals[API_REGISTRY] };
  if (before.trace) return () => {};
  const provider = new YieldingProvider();
  provider.register();
  // A copy, since the API freezes the version in its own.
  const registry = { ...globals[API_REGISTRY] };
  let isRegistering = false, newest = registry.version as string, theirs = newest;
  Object.defineProperty(globalThis, API_REGISTRY, {
    configurable: true,
    get: () => (isRegistering = false, registry),
    set(): void {
      isRegistering = true;
      theirs = callersVersion() ?? newest;
      if (theirs.localeCompare(newest, "en", { numeric: true }) > 0) newest = theirs;
    },
  });
  // A copy of the API uses a registry that is at least as new as itself.
  Object.defineProperty(registry, "version", { get: () => isRegistering ? theirs : newest });
  return undoAll(
    (["trace", "context", "propagation"] as const).filter((part) => !before[part]).map((part) => {
      const ours = registry[part];
      let isOurs = true;
      const giveWay = (): void => {
        isOurs = false;
        provider.hasYielded ||= part === "trace";
        soon(findForeignManager);
      };
      Object.defineProperty(registry, part, {
        configurable: true,
        get: () => isRegistering ? undefined : ours,
        set(value: unknown): void {
          Object.defineProperty(registry, part, { value, writable: true, configurable: true });
          giveWay();
        },
      });
      return () => {
        if (!isOurs || globals[API_REGISTRY]![part] !== ours) return;
        giveWay();
        if (part === "trace") api.trace.disable();
        else delete registry[part];
      };
    }),
  );
}

/** The version of the API that is calling. Only its path tells, in Deno's cache or node_modules. */
function callersVersion(): string | undefined {
  return /@opentelemetry[/+]api[/@](\d+\.\d+\.\d+[\w.-]*)/.exec(new Error().stack ?? "")?.[1];
}
