/**
 * Auto-instrumentation from code. Importing this module changes nothing by itself.
 *
 * @module
 */

import { check, oneOf } from "../platform/options.ts";
import { ownModule, workerMayLoad } from "../platform/own_modules.ts";
import { messageOf } from "../platform/text.ts";
import { warn } from "../platform/warn.ts";
import { type TracePoints, tracePoints } from "../category/category.ts";
import { instrumentConsole } from "./console_output.ts";
import { instrumentLoopDelay, instrumentMemory, instrumentTimers } from "./event_loop.ts";
import { instrumentFetch } from "./http_client.ts";
import { instrumentServe } from "./http_server.ts";
import type { Undo } from "./patch.ts";
import { instrumentPerformance } from "./user_timing.ts";
import { instrumentWorkers } from "./workers.ts";

/** A part of the instrumentation. Each records in the category of the same name. */
export type Part =
  | "http.server"
  | "http.client"
  | "performance"
  | "console"
  | "timers"
  | "memory"
  | "event_loop"
  | "otel"
  | "workers";

type Installer = (category: TracePoints, parts: readonly Part[]) => Undo | Promise<Undo>;

const PARTS: Record<Part, [description: string, install: Installer]> = {
  "http.server": ["Requests to Deno.serve", instrumentServe],
  "http.client": ["Requests made with fetch", instrumentFetch],
  performance: ["performance.mark and performance.measure", instrumentPerformance],
  console: ["Console output and console.time", instrumentConsole],
  timers: ["Callbacks of setTimeout and setInterval", instrumentTimers],
  memory: ["Resident memory and the heap", instrumentMemory],
  event_loop: ["How long the event loop was blocked", instrumentLoopDelay],
  otel: [
    "Spans made through OpenTelemetry's API, each in the category of its tracer",
    instrumentOtel,
  ],
  workers: ["Joins each new Worker", (_, parts) => instrumentWorkers(parts)],
};

async function instrumentOtel(): Promise<Undo> {
  if (!workerMayLoad()) return () => {};
  try {
    // A literal would make Deno fetch and lock the API even where this part is off.
    const libraries: typeof import("./libraries.ts") = await import(
      ownModule("auto/libraries").href
    );
    return libraries.instrumentLibraries();
  } catch (error) {
    // A project with its own node_modules and no API in it has no library that uses the API.
    if (!messageOf(error).includes("Could not find a matching package")) {
      warn(`spans of OpenTelemetry's API are not recorded: ${messageOf(error).split("\n")[0]}`);
    }
    return () => {};
  }
}

/** The name of every part. */
export const ALL_PARTS: readonly Part[] = Object.keys(PARTS) as Part[];

const installed = new Set<Part>();

/**
 * Instruments this thread, and the Workers that it starts from now on. A part that is already on
 * stays as it is. Disposing of the result takes away the others.
 *
 * @example
 * ```ts
 * import { startTracing } from "../../mod.ts";
 * import { instrument } from "./instrument.ts";
 *
 * await using session = await startTracing();
 * using _ = await instrument(["performance", "http.client"]);
 * performance.mark("ready");
 * ```
 *
 * @throws {TypeError} If a part is unknown.
 */
export async function instrument(parts: readonly Part[] = ALL_PARTS): Promise<Disposable> {
  check("instrument", "the parts", parts, ["an array", Array.isArray]);
  for (const part of parts) check("instrument", "each part", part, oneOf(...ALL_PARTS));
  const added = [...new Set(parts)].filter((part) => !installed.has(part));
  const undos = await Promise.all(added.map((part) => {
    const [description, install] = PARTS[part];
    installed.add(part);
    return install(tracePoints(part, { description }), parts);
  }));
  return {
    [Symbol.dispose](): void {
      for (const undo of undos.splice(0)) undo();
      for (const part of added.splice(0)) installed.delete(part);
    },
  };
}
