import { API_REGISTRY, findForeignManager } from "../context/context.ts";
import { SubitoTracerProvider } from "../otel/provider.ts";
import { type Undo, undoAll } from "./patch.ts";

type Registry = Record<string, unknown>;

const globals = globalThis as Record<symbol, Registry | undefined>;

/**
 * Records the spans that libraries make through OpenTelemetry's API, unless the app has an SDK.
 *
 * The API refuses a second provider, and the app may register its own later. So ours gives way. A
 * registration assigns to the registry's global just before it looks whether its place is taken,
 * which nothing else does; that one look finds the place empty.
 */
export function instrumentLibraries(): Undo {
  const before = { ...globals[API_REGISTRY] };
  if (before.trace) return () => {};
  new SubitoTracerProvider().register();
  const registry = globals[API_REGISTRY]!;
  let isRegistering = false;
  Object.defineProperty(globalThis, API_REGISTRY, {
    configurable: true,
    get: () => (isRegistering = false, registry),
    set: () => isRegistering = true,
  });
  return undoAll(
    ["trace", "context", "propagation"].filter((part) => !before[part]).map((part) => {
      const ours = registry[part];
      Object.defineProperty(registry, part, {
        configurable: true,
        get: () => isRegistering ? undefined : ours,
        set(value: unknown): void {
          Object.defineProperty(registry, part, { value, writable: true, configurable: true });
          queueMicrotask(findForeignManager);
        },
      });
      return () => registry[part] === ours && delete registry[part];
    }),
  );
}
