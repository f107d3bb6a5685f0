import { PROJECT } from "./mod.ts";

/** Serves the project's modules on loopback, as a host for imports by URL does. */
export function serveProject() {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const { pathname } = new URL(request.url);
    const type = { ts: "typescript", js: "javascript" }[pathname.split(".").at(-1)];
    const body = type &&
      await Deno.readFile(new URL(`.${pathname}`, PROJECT)).catch(() => false);
    return body
      ? new Response(body, { headers: { "content-type": `application/${type}` } })
      : new Response(null, { status: 404 });
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}/`,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}
