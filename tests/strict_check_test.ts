import { assert, deno, PROJECT, tempFolder } from "./support/mod.ts";

/** Deno checks a local module under the options of the app that imports it, not under its own. */
const OPTIONS = [
  "strict",
  "checkJs",
  "erasableSyntaxOnly",
  "exactOptionalPropertyTypes",
  "noFallthroughCasesInSwitch",
  "noImplicitOverride",
  "noImplicitReturns",
  "noPropertyAccessFromIndexSignature",
  "noUncheckedIndexedAccess",
  "noUnusedLocals",
  "noUnusedParameters",
  "verbatimModuleSyntax",
];

Deno.test("an app that imports a clone passes deno check under the strict options", async () => {
  using folder = tempFolder();
  const { exports } = JSON.parse(Deno.readTextFileSync(new URL("deno.json", PROJECT)));
  const imports = Object.values(exports).map((path) => `import "${new URL(path, PROJECT)}";`);
  const compilerOptions = Object.fromEntries(OPTIONS.map((option) => [option, true]));
  folder.write("app.ts", imports.join("\n"));
  folder.write("deno.json", JSON.stringify({ compilerOptions }));
  const { code, stderr } = await deno(["check", "-q", "app.ts"], { cwd: folder.path }).done;
  assert.equal(code, 0, stderr);
});
