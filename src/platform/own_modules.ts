import { granted } from "./permissions.ts";
import { NODE } from "./this_process.ts";

/** A bundle in CommonJS or in a classic script has no `import.meta.url`. */
const OWN_PATH = /\/platform\/own_modules\.([jt]s)(?:$|[?#])/.exec(import.meta.url ?? "");
/** In a bundle this code has the URL of the app, and the other modules have none. */
const IS_BUNDLED = OWN_PATH === null;
/** The package has JavaScript under the same names. */
const EXTENSION = OWN_PATH?.[1] ?? "ts";
const SOURCE_ROOT = IS_BUNDLED ? "file:///" : OWN_PATH.input.slice(0, OWN_PATH.index + 1);

/** The URL of one of Subito's modules, given by its path under src/ without an extension. */
export function ownModule(path: string): URL {
  return new URL(`${path}.${EXTENSION}`, SOURCE_ROOT);
}

/** The URL of the folder of Subito's modules, unless a bundle has mixed them with the app's. */
export const OWN_FOLDER: string | undefined = IS_BUNDLED ? undefined : SOURCE_ROOT;

/** The permission that a Worker needs in order to load Subito's modules. */
export function permissionToLoad(): { name: "read"; path: URL } | { name: "import"; host: string } {
  const path = new URL(SOURCE_ROOT), { protocol, hostname, port } = path;
  if (protocol === "file:") return { name: "read", path };
  return { name: "import", host: `${hostname}:${port || (protocol === "https:" ? 443 : 80)}` };
}

/** Whether a Worker can load them, and without a prompt. */
export function workerMayLoad(): boolean {
  return !IS_BUNDLED && granted(permissionToLoad()) && NODE?.permission?.has("worker") !== false;
}

/** A module with this source. An app's `checkJs` would find errors in it, and refuse to run it. */
export function inlineModule(source: string): URL {
  return new URL(`data:text/javascript,${encodeURIComponent(`// @ts-nocheck\n${source}`)}`);
}

/**
 * The source of an expression by which an inline module imports one of Subito's.
 *
 * Under `deno test` and `--check`, Deno type-checks all that a new Worker's entry is seen to import.
 * For Subito's modules that takes seconds and prints the entry, so the specifier is computed.
 */
export function uncheckedImport(module: URL): string {
  return `import(String(${JSON.stringify(module)}))`;
}
