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
  // Deno reads /proc only with every permission, and a probe may have been denied FFI.
  const { stdout } = new Deno.Command("cat", { args: [`/proc/${Deno.pid}/status`] }).outputSync();
  return 1024 * Number(/VmHWM:\s*(\d+)/.exec(new TextDecoder().decode(stdout))![1]);
}

/** Answers the report, and resolves when that says to go on. */
export async function tell(figures: object): Promise<void> {
  console.log(JSON.stringify(figures));
  await Deno.stdin.read(new Uint8Array(1));
}
