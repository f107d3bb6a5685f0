/**
 * The npm packages that Subito loads on first need. They are named in full, because a module
 * imported by URL has no import map, and through a variable, because Deno downloads every package
 * that a literal `import()` names as soon as the program starts.
 *
 * @module
 */

import { messageOf } from "./text.ts";

/** The version of protobufjs that reads configs and decodes packets. */
export const PROTOBUFJS = "npm:protobufjs@8.8.1";

/** Loads the default export of an npm module for `purpose`, which the error names. */
export async function loadPackage<T>(specifier: string, purpose: string): Promise<T> {
  try {
    return (await import(specifier)).default;
  } catch (cause) {
    throw new Error(
      `Cannot load ${specifier}, which ${purpose} needs (with deno compile, add ` +
        `--include ${specifier}): ${messageOf(cause)}`,
      { cause },
    );
  }
}
