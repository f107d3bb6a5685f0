import { builtin } from "../platform/builtin.ts";
import { granted } from "../platform/permissions.ts";
import type { TraceApi } from "./libraries.ts";

/**
 * The project's own copy of OpenTelemetry's API, if it has one. Unlike an import, resolving a
 * package does not add it to the project.
 */
export function findProjectApi(): TraceApi | undefined {
  try {
    const path = builtin("node:url").fileURLToPath(import.meta.resolve("npm:@opentelemetry/api"));
    if (!granted({ name: "read", path })) return undefined;
    return builtin("node:module").createRequire(path)(path).trace;
  } catch {
    return undefined;
  }
}
