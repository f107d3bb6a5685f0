/**
 * Builds the npm package: `deno task package [FOLDER]`. The folder, dist/ by default, gets the
 * tarball and its content in package/.
 *
 * Each module becomes one file of JavaScript under the same path, because Subito finds its own
 * modules by their URLs when it starts a Worker.
 *
 * @module
 */

import * as fs from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { create as createTar } from "npm:tar@8.1.10";
import { publicDeclarations } from "./declarations.ts";
import { compile } from "./javascript.ts";
import { COMMAND, type DenoConfig, manifestOf } from "./manifest.ts";
import { withExtension } from "./specifiers.ts";
import { chooser, twinned } from "./twins.ts";

const ROOT = fileURLToPath(new URL("../../", import.meta.url));
const read = (path: string): string => fs.readFileSync(join(ROOT, path), "utf8");

/** The files that an entry of `publish.include` stands for, as paths from the root. */
function filesIn(entry: string): string[] {
  if (!entry.endsWith("/")) return [entry];
  return fs.readdirSync(join(ROOT, entry), { withFileTypes: true })
    .flatMap((child) => filesIn(entry + child.name + (child.isDirectory() ? "/" : "")));
}

async function packageFiles(config: DenoConfig): Promise<Map<string, string>> {
  const included = config.publish.include.flatMap(filesIn);
  const sources = new Map(included.filter((it) => it.endsWith(".ts")).map((it) => [it, read(it)]));
  const entries = Object.values(config.exports).map((path) => path.replace("./", ""));
  const files = publicDeclarations(sources, entries);
  for (const [path, source] of sources) files.set(withExtension(path, "js"), compile(path, source));
  for (const path of twinned(sources)) {
    const exports = Object.keys(await import(`../../${path}`));
    files.set(withExtension(path, "deno.js"), files.get(withExtension(path, "js"))!);
    files.set(withExtension(path, "js"), chooser(path, exports));
  }
  files.set(COMMAND, `#!/usr/bin/env node\n${files.get(COMMAND)}`);
  for (const path of ["LICENSE", "README.md"]) files.set(path, read(path));
  return files.set("package.json", `${JSON.stringify(manifestOf(config, sources), null, 2)}\n`);
}

const config: DenoConfig = JSON.parse(read("deno.json"));
const folder = resolve(Deno.args[0] ?? join(ROOT, "dist")), files = await packageFiles(config);
const paths = [...files.keys()].sort();
fs.rmSync(join(folder, "package"), { recursive: true, force: true });
for (const path of paths) {
  const target = join(folder, "package", path);
  fs.mkdirSync(dirname(target), { recursive: true });
  fs.writeFileSync(target, files.get(path)!, { mode: path === COMMAND ? 0o755 : 0o644 });
}
const tarball = join(folder, `${config.name.slice(1).replace("/", "-")}-${config.version}.tgz`);
// With no owners and no dates in it, the same source gives the same bytes.
await createTar(
  { file: tarball, cwd: folder, gzip: true, portable: true, noMtime: true },
  paths.map((path) => `package/${path}`),
);
console.log(tarball);
