import { type Case, runRound } from "./cases/case.ts";

/** Adds a group of benchmarks. Each iteration is `count` operations, and the first is the baseline. */
export function register(title: string, count: number, cases: Record<string, Case>): void {
  const group = `${title} (time for ${count.toLocaleString("en")})`;
  for (const [index, [name, open]] of Object.entries(cases).entries()) {
    // Deno waits only for a function that is declared async.
    Deno.bench(
      name,
      { group, baseline: index === 0 },
      async (timer) => await runRound(open, count, timer),
    );
  }
}
