import {
  type BuiltInInterceptor,
  type InterceptorSetup,
  TRAITS,
  type Traits,
} from "../interceptor/interceptor.ts";
import { writeAllSync } from "../platform/bytes.ts";
import type { TraceEvent } from "../reader/event.ts";
import { painter, showsColors } from "./format.ts";
import { ConsoleView } from "./view.ts";

/** Options for the console view. */
export interface ConsoleOptions {
  /** Where the lines go. A function runs on the app's thread. The default is "stdout". */
  output?: "stdout" | "stderr" | ((text: string) => void);
  /** The default is to use colours on a terminal, unless NO_COLOR is set. */
  colors?: boolean;
}

const encoder = new TextEncoder();

export class ConsoleInterceptor implements BuiltInInterceptor {
  readonly name = "console";
  readonly [TRAITS]: Traits;
  readonly #options: ConsoleOptions;
  #view: ConsoleView | undefined;
  #write!: (text: string) => void;

  constructor(options: ConsoleOptions) {
    this.#options = options;
    // In the service's Worker it stays live even while the app's thread is busy.
    const recipe = typeof options.output === "function"
      ? undefined
      : { module: import.meta.url, options };
    this[TRAITS] = { recipe, wantsLabels: true };
  }

  setup({ dataSources }: InterceptorSetup): void {
    const config = dataSources[0]?.interceptorConfig?.consoleConfig;
    const {
      output = config?.output === "OUTPUT_STDERR" ? "stderr" : "stdout",
      colors = config?.enableColors,
    } = this.#options;
    const stream = typeof output === "function" ? undefined : Deno[output];
    this.#write = stream
      ? (text) => writeAllSync(stream, encoder.encode(text))
      : output as (text: string) => void;
    this.#view = new ConsoleView(painter(colors ?? (stream !== undefined && showsColors(stream))));
  }

  event(event: TraceEvent): void {
    this.#view?.add(event);
  }

  idle(): void {
    const text = this.#view?.take();
    try {
      if (text) this.#write(text);
    } catch (error) {
      // Whoever was reading has seen enough.
      if (!(error instanceof Deno.errors.BrokenPipe)) throw error;
      this.#view = undefined;
    }
  }

  stop(): void {
    this.idle();
  }
}

/** Makes the interceptor in the service's Worker. */
export function create(options: ConsoleOptions): ConsoleInterceptor {
  return new ConsoleInterceptor(options);
}
