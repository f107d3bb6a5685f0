/**
 * Starts two services, places one order, and prints where Jaeger has its trace. Start Jaeger first,
 * as jaeger.yaml says.
 *
 * @module
 */

const jaeger = `http://127.0.0.1:${Deno.env.get("JAEGER_QUERY_PORT") ?? 16686}`;

/** Runs a service in a process of its own. Disposing of it waits until it has sent its spans. */
async function start(name: string, ...args: string[]): Promise<{ url: string } & AsyncDisposable> {
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "--quiet", "-A", import.meta.resolve(`./${name}.ts`), ...args],
    stdin: "piped",
    stdout: "piped",
  }).spawn();
  const { value } = await child.stdout.getReader().read();
  if (!value) throw new Error(`The service ${name} did not start`);
  return {
    url: new TextDecoder().decode(value).trim(),
    async [Symbol.asyncDispose](): Promise<void> {
      await child.stdin.close();
      if (!(await child.status).success) throw new Error(`The service ${name} has failed`);
    },
  };
}

/** Returns the id of the order's trace. */
async function placeOrder(): Promise<string> {
  await using stock = await start("stock");
  await using shop = await start("shop", stock.url);
  const body = JSON.stringify({ item: "teapot", prices: [24.5, 3] });
  const response = await fetch(`${shop.url}/orders`, { method: "POST", body });
  return (await response.json()).traceId;
}

try {
  await (await fetch(`${jaeger}/api/services`)).bytes();
} catch {
  console.error(
    `No Jaeger answers at ${jaeger}. Start it: jaeger --config examples/jaeger/jaeger.yaml`,
  );
  Deno.exit(1);
}
const traceId = await placeOrder();
console.log(`In Jaeger's UI: ${jaeger}/trace/${traceId}`);
console.log(`As JSON:        ${jaeger}/api/traces/${traceId}`);
