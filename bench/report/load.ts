const CONNECTIONS = 32;
const REQUEST = new TextEncoder().encode("GET /orders/42 HTTP/1.1\r\nhost: bench\r\n\r\n");
const LAST_BYTE = "]".charCodeAt(0);

/**
 * Sends `count` requests at a steady rate, and returns the nanoseconds that each took. A request
 * that has to wait for a free connection counts that wait too.
 */
export async function sendRequests(
  port: number,
  count: number,
  perSecond: number,
): Promise<number[]> {
  const connect = (): Promise<Deno.Conn> => Deno.connect({ hostname: "127.0.0.1", port });
  const connections = await Promise.all(Array.from({ length: CONNECTIONS }, connect));
  const queues = connections.map(() => Promise.resolve()), latencies: number[] = [];
  const spaces = connections.map(() => new Uint8Array(1024));

  async function exchange(index: number, since: number): Promise<void> {
    const connection = connections[index], space = spaces[index];
    await connection.write(REQUEST);
    for (;;) {
      const size = await connection.read(space);
      if (size === null) throw new Error("The server has closed a connection");
      if (space[size - 1] === LAST_BYTE) break;
    }
    latencies.push((performance.now() - since) * 1e6);
  }

  for (let sent = 0, start = performance.now(); sent < count;) {
    const now = performance.now();
    for (const due = Math.min(count, (now - start) * perSecond / 1000); sent < due; sent++) {
      const index = sent % CONNECTIONS;
      queues[index] = queues[index].then(() => exchange(index, now));
    }
    await new Promise((resolve) => setTimeout(resolve, 0));
  }
  await Promise.all(queues);
  for (const connection of connections) connection.close();
  return latencies;
}

/** Whether `wrk` is on PATH. */
export function hasWrk(): boolean {
  try {
    new Deno.Command("wrk", { args: ["--version"] }).outputSync();
    return true;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}

/** Sends as many requests as the server can take. */
export async function runWrk(port: number, seconds: number): Promise<void> {
  const args = ["-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, `http://127.0.0.1:${port}/`];
  const { success, stdout } = await new Deno.Command("wrk", { args, stderr: "inherit" }).output();
  const text = new TextDecoder().decode(stdout);
  if (!success || /Socket errors|Non-2xx/.test(text)) throw new Error(`wrk has failed: ${text}`);
}
