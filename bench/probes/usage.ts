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

/** On Linux, `maxRSS` would count the memory that the parent process had. */
export function peakMemory(): number {
  if (Deno.build.os !== "linux") return 1024 * process.resourceUsage().maxRSS;
  return 1024 * Number(/VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync("/proc/self/status"))![1]);
}

/** Answers the report, and resolves when that says to go on. */
export async function tell(figures: object): Promise<void> {
  console.log(JSON.stringify(figures));
  await Deno.stdin.read(new Uint8Array(1));
}
