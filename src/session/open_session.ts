import { sourcesOf } from "../config/validate.ts";
import type { InterceptorRunner } from "../interceptor/runner.ts";
import { preparePorts } from "../platform/ports.ts";
import type { ControlBlock } from "../runtime/control_block.ts";
import type { SessionPlan } from "../service/protocol.ts";
import { Host } from "./host.ts";
import type { TracingOptions } from "./options.ts";
import { checkInProcess, type Chosen, planInProcess, planSystem } from "./plan.ts";
import { SessionClient, type TracingSession } from "./tracing_session.ts";

let lastId = 0;

/** Plans a session from options that are well-formed, and has the service start it. */
export async function openSession(
  control: ControlBlock,
  options: TracingOptions,
): Promise<TracingSession> {
  const id = ++lastId;
  if (options.backend === "system") {
    const plan = await planSystem(id, options), host = Host.launch(control);
    return new SessionClient(id, host, { runners: [] }).open(() => host.call("startSystem", plan));
  }
  const checked = await checkInProcess(options), host = Host.launch(control);
  // Learning where the service runs means waiting for its Worker to start. Only interceptors need
  // to know, since the built-in ones move there, so a session without any does not ask.
  const hasWorker = checked.chosen.length > 0 && await host.kind() === "worker";
  const plan = planInProcess(id, options, checked, hasWorker);
  const runners = await setUpRunners(plan, checked.chosen);
  // Interceptors on this thread get their packets through a port. On Deno the first read of a port
  // loads Node's globals, so pay for that now, and not in the middle of the app's work.
  if (hasWorker && runners.some((runner) => runner)) preparePorts();
  const local = { runners, backlog: plan.backlog, onSnapshot: options.onSnapshot };
  return new SessionClient(id, host, local).open(() => host.start(plan));
}

/** Sets up the interceptors that stay on this thread. */
function setUpRunners(
  plan: SessionPlan,
  chosen: readonly Chosen[],
): Promise<(InterceptorRunner | undefined)[]> {
  const sources = sourcesOf(plan.config);
  return Promise.all(chosen.map(async ({ interceptor, source }, index) => {
    if (plan.interceptors[index]!.recipe) return undefined;
    const { InterceptorRunner } = await import("../interceptor/runner.ts");
    await interceptor.setup?.({ dataSources: source === undefined ? sources : [sources[source]!] });
    return new InterceptorRunner(interceptor);
  }));
}
