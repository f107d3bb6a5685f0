import { countEvents } from "../format/framing.ts";
import type { DataSourceConfig } from "../generated/config_types.ts";
import type { Interceptor, InterceptorStats, Recipe } from "../interceptor/interceptor.ts";
import { warnOnce } from "../platform/warn.ts";

/** The service's end of an interceptor. */
export interface Outlet {
  readonly isCatchingUp?: boolean;
  start(): unknown;
  push(framed: Uint8Array, settledBefore: number): void;
  flush(timeoutMs: number): Promise<void> | void;
  stop(timeoutMs: number): Promise<InterceptorStats> | InterceptorStats;
}

/** Makes an interceptor that runs in the service. */
export async function hostInterceptor(
  { module, options }: Recipe,
  dataSources: readonly DataSourceConfig[],
): Promise<Outlet> {
  const [{ InterceptorRunner }, { create }] = await Promise.all([
    import("../interceptor/runner.ts"),
    import(module),
  ]);
  const interceptor: Interceptor = create(options);
  await interceptor.setup?.({ dataSources });
  return new InterceptorRunner(interceptor);
}

/** How far the app's thread may fall behind, for all interceptors of a session. */
const MAX_BACKLOG_BYTES = 256 << 20;

/** Sends packets to an interceptor on the app's thread, which flushes and stops it too. */
export class AppOutlet implements Outlet {
  #skippedPackets = 0;
  #isBehind = false;
  #emptiesDue = 0;

  /** @param onGap Makes the writers start their state over, now that packets get through again. */
  constructor(
    readonly backlog: Int32Array,
    readonly send: (framed: Uint8Array, settledBefore: number) => void,
    readonly onGap: () => Uint8Array,
  ) {}

  start(): void {}

  push(framed: Uint8Array, settledBefore: number): void {
    // Two empty messages settle what the last packets left waiting. Then an idle session is silent.
    if (framed.length > 0) this.#emptiesDue = 2;
    else if (this.#emptiesDue-- <= 0 && settledBefore !== Infinity) return;
    const limit = this.#isBehind ? MAX_BACKLOG_BYTES / 2 : MAX_BACKLOG_BYTES;
    if (Atomics.load(this.backlog, 0) > limit) {
      warnOnce("backlog", "an interceptor misses packets, because the app's thread does not yield");
      this.#skippedPackets += countEvents(framed);
      this.#isBehind = true;
      return;
    }
    for (const bytes of this.#isBehind ? [this.onGap(), framed] : [framed]) {
      Atomics.add(this.backlog, 0, bytes.length);
      this.send(bytes, settledBefore);
    }
    this.#isBehind = false;
  }

  flush(): void {}

  stop(): InterceptorStats {
    return { name: "", ...(this.#skippedPackets > 0 && { skippedPackets: this.#skippedPackets }) };
  }
}
