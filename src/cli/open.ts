import { TraceFormatError } from "../reader/errors.ts";
import { type Command, numberOf, onlyFile, UsageError } from "./command.ts";
import { withInput } from "./input.ts";
import { reasonOf, say } from "./output.ts";

const UI_ORIGIN = "https://ui.perfetto.dev";
/** The one local port that the UI's content security policy lets it fetch from. */
const UI_PORT = 9001;
const MAX_PORT = 65535;
const OPENERS: Partial<Record<string, string[]>> = {
  darwin: ["open"],
  windows: ["rundll32", "url.dll,FileProtocolHandler"],
};

export const open: Command = {
  summary: "Open a trace in Perfetto UI",
  usage: "FILE [OPTIONS]",
  notes: "It serves that one file on 127.0.0.1, to the UI's origin alone, until the UI has it.\n" +
    "The UI runs in the browser: the trace is not uploaded.",
  options: {
    "no-browser": { short: "n", help: "only print the address" },
    origin: { value: "URL", help: `where the UI is (default ${UI_ORIGIN})` },
    port: {
      value: "N",
      help: `the port to serve on (default ${UI_PORT}, the only one the public UI allows)`,
    },
  },
  examples: ["app.pftrace"],

  async run(invocation) {
    const path = onlyFile(invocation),
      origin = URL.parse(invocation.text("origin") ?? UI_ORIGIN)?.origin;
    if (!origin?.startsWith("http")) throw new UsageError("--origin needs an http or https URL");
    const port = numberOf(invocation, "port", UI_PORT);
    if (!Number.isInteger(port) || port > MAX_PORT) {
      throw new UsageError(`--port needs a whole number up to ${MAX_PORT}`);
    }
    // The UI opens more formats than the other commands do, so it is the judge of the rest.
    const piped = await withInput(path, async (input) => {
      const pieces = [];
      for await (const piece of input) {
        if (isFile(path)) return undefined;
        pieces.push(piece as BlobPart);
      }
      if (pieces.length > 0) return new Blob(pieces);
      throw new TraceFormatError("This is not a trace: it is empty");
    });
    const route = `/${
      encodeURIComponent(
        path === "-" ? "trace.pftrace" : path.split(/[\\/]/).at(-1)!.replace(/[^\w.-]/g, "_"),
      )
    }`;
    const served = Promise.withResolvers<void>();

    async function answer(request: Request, info: Deno.ServeHandlerInfo): Promise<Response> {
      const { hostname, pathname } = new URL(request.url);
      // The host is checked too, since another site can make its own name point at this machine.
      const isAllowed = isFrom(origin!, request) && ["127.0.0.1", "localhost"].includes(hostname);
      if (!isAllowed) return new Response(null, { status: 403 });
      if (pathname !== route) return new Response(null, { status: 404 });
      const headers = {
        "access-control-allow-origin": origin!,
        "access-control-allow-private-network": "true",
        "cache-control": "no-store",
      };
      if (request.method !== "GET") {
        return new Response(null, { status: request.method === "OPTIONS" ? 204 : 405, headers });
      }
      info.completed.then(served.resolve, () => {});
      return new Response(piped ?? (await Deno.open(path)).readable, { headers });
    }

    let server: Deno.HttpServer<Deno.NetAddr>;
    try {
      server = Deno.serve({ hostname: "127.0.0.1", port, onListen: () => {} }, answer);
    } catch (cause) {
      throw new Error(`Cannot serve on port ${port}: ${reasonOf(cause)}`, { cause });
    }
    const address = `${origin}/#!/?url=http://127.0.0.1:${server.addr.port}${route}`;
    console.log(address);
    if (!invocation.flag("no-browser")) launchBrowser(address);
    say("waiting for a browser to open that address; Ctrl-C gives up");
    await served.promise;
    await server.shutdown();
  },
};

/** Anything else, such as a pipe, can be read only once. */
function isFile(path: string): boolean {
  return path !== "-" && Deno.statSync(path).isFile;
}

/** A page that embeds the address sends no origin either, but its browser says that it is a page. */
function isFrom(origin: string, { headers }: Request): boolean {
  return headers.has("origin") ? headers.get("origin") === origin : !headers.has("sec-fetch-site");
}

function launchBrowser(address: string): void {
  const [program, ...args] = OPENERS[Deno.build.os] ?? ["xdg-open"];
  try {
    new Deno.Command(program, {
      args: [...args, address],
      stdin: "null",
      stdout: "null",
      stderr: "null",
    }).spawn().unref();
  } catch {
    say("no browser could be started; open that address in one");
  }
}
