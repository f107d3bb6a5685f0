import { importsOf, npmPackageOf, type Sources, withExtension } from "./specifiers.ts";
import { twinned } from "./twins.ts";

/** The part of deno.json that the package is made from. */
export interface DenoConfig {
  readonly name: string;
  readonly version: string;
  readonly license: string;
  readonly exports: Record<string, string>;
  readonly publish: { readonly include: readonly string[] };
}

/** The module behind the `subito` command. */
export const COMMAND = "src/cli/main.js";

/** The content of package.json. */
export function manifestOf({ name, version, license, exports }: DenoConfig, sources: Sources) {
  const target = (path: string, extension: string): string =>
    `./${withExtension(path, extension).replace("./", "")}`;
  const entries = Object.entries(exports).map((
    [entry, path],
  ) => [entry, { types: target(path, "d.ts"), default: target(path, "js") }]);
  // A page needs only Deno's module of each pair, and a bundler would take both.
  const forPages = twinned(sources).map((path) => [target(path, "js"), target(path, "deno.js")]);
  // They are peers because OpenTelemetry's API must be the app's own copy.
  const peers = [...sources.values()].filter((text) => text.includes('"npm:')).flatMap(importsOf)
    .map(({ text }) => npmPackageOf(text)).filter((peer) => peer !== undefined);
  return {
    name,
    version,
    description: "Perfetto's tracing SDK for Deno, Node and Bun, bridged to OpenTelemetry",
    license,
    type: "module",
    engines: { node: ">=22.12" },
    bin: { subito: COMMAND },
    exports: { ...Object.fromEntries(entries), "./package.json": "./package.json" },
    browser: Object.fromEntries(forPages),
    peerDependencies: Object.fromEntries(peers),
  };
}
