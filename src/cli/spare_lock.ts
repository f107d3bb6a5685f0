/**
 * Deno writes the hash of each module that it loads by URL into the project's lockfile, or refuses
 * the module under `--frozen`. So where Subito itself comes from a URL, the script runs on a copy
 * of the lockfile that has Subito's hashes too.
 *
 * @module
 */

import { builtin } from "../platform/builtin.ts";
import { ownModule } from "../platform/own_modules.ts";

/** The modules at which a traced program's threads start. */
const ENTRIES = ["auto/mod", "auto/worker_entry", "service/worker"];
const PROJECT_FILES = ["deno.json", "deno.jsonc", "package.json"];

/** The flags of `deno run` to use. Disposing of it removes the copy. */
export interface LockedFlags extends Disposable {
  readonly flags: readonly string[];
}

export async function withSpareLock(
  flags: readonly string[],
  script: string,
): Promise<LockedFlags> {
  const isRemote = ownModule("auto/mod").protocol !== "file:";
  const original = isRemote ? lockfileOf(flags, script) : undefined;
  if (original === undefined) return { flags, [Symbol.dispose](): void {} };

  const folder = Deno.makeTempDirSync({ prefix: "subito-" }), spare = `${folder}/deno.lock`;
  const entries = ENTRIES.map((entry) => ownModule(entry).href);
  await new Deno.Command(Deno.execPath(), {
    args: ["cache", "--no-config", "--allow-import", `--lock=${spare}`, ...entries],
    cwd: folder,
  }).output();
  const ours = readJson(spare), theirs = readJson(original);
  const lock: Record<string, unknown> = { ...ours, ...theirs };
  for (const part of ["remote", "redirects", "jsr"]) {
    if (ours?.[part]) lock[part] = { ...ours[part], ...theirs?.[part] as object };
  }
  if (ours ?? theirs) Deno.writeTextFileSync(spare, `${JSON.stringify(lock, null, 2)}\n`);
  const others = flags.filter((flag, at) =>
    !/^--lock(=|$)/.test(flag) && flags[at - 1] !== "--lock"
  );
  return {
    flags: [...others, `--lock=${spare}`],
    [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }),
  };
}

/** The lockfile that Deno would use, which need not exist yet. */
function lockfileOf(flags: readonly string[], script: string): string | undefined {
  const { dirname, join, resolve } = builtin("node:path");
  if (flags.includes("--no-lock")) return undefined;
  const named = valueOf(flags, "--lock");
  if (named !== undefined || flags.includes("--no-config")) return named;
  const given = valueOf(flags, "--config") ?? valueOf(flags, "-c");
  let folder = URL.canParse(script) && !given ? Deno.cwd() : dirname(resolve(given ?? script));
  let nearest: string | undefined;
  // A workspace has one lockfile, at its root, so the search goes on past a member's config.
  for (let below; folder !== below; [below, folder] = [folder, dirname(folder)]) {
    const config = given && below === undefined
      ? given
      : PROJECT_FILES.map((name) => join(folder, name)).find(exists);
    if (config === undefined) continue;
    const setting = readJson(config)?.["lock"] as boolean | string | { path?: string } | undefined;
    if (setting === false) return undefined;
    const name = typeof setting === "object" ? setting?.path : setting;
    const path = resolve(folder, typeof name === "string" ? name : "deno.lock");
    if (exists(path)) return path;
    nearest ??= path;
  }
  return nearest;
}

function valueOf(flags: readonly string[], name: string): string | undefined {
  const at = flags.indexOf(name);
  if (at >= 0) return flags[at + 1];
  return flags.find((flag) => flag.startsWith(`${name}=`))?.slice(name.length + 1);
}

function exists(path: string): boolean {
  return builtin("node:fs").existsSync(path);
}

/** A config may have comments and trailing commas. */
function readJson(path: string): Record<string, unknown> | undefined {
  try {
    const text = Deno.readTextFileSync(path)
      .replace(/("(?:[^"\\]|\\.)*")|\/\/.*|\/\*[^]*?\*\//g, "$1")
      .replace(/("(?:[^"\\]|\\.)*")|,(?=\s*[}\]])/g, "$1");
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
