import { granted } from "./permissions.ts";

const SOURCE_ROOT = URL.parse("..", import.meta.url) ?? new URL("file:///");
/** A build that compiles this file renames the others too. */
const EXTENSION = new URL(import.meta.url).pathname.endsWith(".js") ? "js" : "ts";

/** In a bundle this code has the URL of the app, and the other modules have none. */
const IS_BUNDLED = !new URL(import.meta.url).pathname.endsWith(
  `/platform/own_modules.${EXTENSION}`,
);

/** The URL of one of Subito's modules, given by its path under src/ without an extension. */
export function ownModule(path: string): URL {
  return new URL(`${path}.${EXTENSION}`, SOURCE_ROOT);
}

/** The permission that a Worker needs in order to load Subito's modules. */
export function permissionToLoad(): { name: "read"; path: URL } | { name: "import"; host: string } {
  const { protocol, hostname, port } = SOURCE_ROOT;
  if (protocol === "file:") return { name: "read", path: SOURCE_ROOT };
  return { name: "import", host: `${hostname}:${port || (protocol === "https:" ? 443 : 80)}` };
}

/** Whether a Worker can load them, and without a prompt. */
export function workerMayLoad(): boolean {
  return !IS_BUNDLED && granted(permissionToLoad());
}

/** A module with this source. */
export function inlineModule(source: string): URL {
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`);
}
