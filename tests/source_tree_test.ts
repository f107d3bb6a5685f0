import { globSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { assert, PROJECT } from "./support/mod.ts";

const SRC = new URL("src/", PROJECT);

Deno.test("each folder of src/ has a README that is headed by its path", () => {
  const folders = [...Deno.readDirSync(SRC)].filter(({ isDirectory }) => isDirectory);
  assert.ok(folders.length > 20);
  for (const { name } of folders) {
    const text = Deno.readTextFileSync(new URL(`${name}/README.md`, SRC));
    assert.equal(text.split("\n")[0], `# src/${name}`);
  }
});

Deno.test("no two modules have one name, except a folder's door and a program's entry", () => {
  const paths = ["src", "interceptors", "tools", "bench", "examples", "tests"]
    .flatMap((folder) => globSync(`${folder}/**/*.ts`, { cwd: fileURLToPath(PROJECT) }))
    .filter((path) => !/(\bmod|\bmain)\.ts$/.test(path));
  assert.ok(paths.length > 100);
  const byName = Map.groupBy(paths, (path) => basename(path));
  assert.deepEqual([...byName.values()].filter(({ length }) => length > 1), []);
});
