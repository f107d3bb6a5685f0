import process from "node:process";

/** The CPU time that the process has used, in nanoseconds. */
export function processCpu(): number {
  const { user, system } = process.cpuUsage();
  return 1000 * (user + system);
}

/** The same for this thread. The kernel counts it in steps of 10 ms. */
export function threadCpu(): number {
  const { user, system } = process.threadCpuUsage();
  return 1000 * (user + system);
}

export function peakMemory(): number {
  return 1024 * process.resourceUsage().maxRSS;
}

/** Answers the report, and resolves when that says to go on. */
export async function tell(figures: object): Promise<void> {
  console.log(JSON.stringify(figures));
  await Deno.stdin.read(new Uint8Array(1));
}
