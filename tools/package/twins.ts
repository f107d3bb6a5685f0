/**
 * A module of src/platform/ may have a twin for Node and Bun, `NAME.node.ts`. The source always
 * imports `NAME.ts`, so Deno needs no build. In the package that module moves to `NAME.deno.js`,
 * and `NAME.js` chooses between the two.
 *
 * The `imports` of package.json could choose too. But Deno reads those only for the packages of its
 * own project, and the `subito` command has it load this one from anywhere.
 *
 * @module
 */

import { posix } from "node:path";
import { type Sources, withExtension } from "./specifiers.ts";

/** The paths of the modules that have a twin. */
export function twinned(sources: Sources): string[] {
  return [...sources.keys()].filter((path) => sources.has(withExtension(path, "node.ts")));
}

/** The JavaScript of the module that chooses, given the names that both export. */
export function chooser(path: string, exports: readonly string[]): string {
  const name = posix.basename(path, ".ts");
  return `import * as deno from "./${name}.deno.js";
import * as node from "./${name}.node.js";
import { NODE } from "./this_process.js";
export const { ${exports.join(", ")} } = NODE ? node : deno;
`;
}
