/**
 * Keeps red for failures. Perfetto UI colours a slice by a hash of its correlation id or, without
 * one, of its name. About one name in four would come out red, and gets an id that does not.
 *
 * @module
 */

import { BoundedMap } from "../platform/bounded_map.ts";

const HUES = 360;
/** The hues that can be taken for red, from magenta through 0 to orange. */
const FIRST_RED = 295, LAST_RED = 35;

const known = new BoundedMap<string, string>(1024);

/** FNV-1a as the UI has it: from 28 bits of the offset basis, with products rounded as doubles. */
function isRed(seed: string): boolean {
  let hash = 0x11c9dc5;
  for (let i = 0; i < seed.length; i++) hash = (hash ^ seed.charCodeAt(i)) * 0x1000193 | 0;
  const hue = Math.abs(hash) % HUES;
  return hue >= FIRST_RED || hue <= LAST_RED;
}

/** The correlation id that keeps a span of this name from being red, or "" if it needs none. */
export function calmCorrelationOf(name: string): string {
  const found = known.get(name);
  if (found !== undefined) return found;
  // The UI leaves the numbers out of a name, but not out of an id.
  let id = "";
  if (isRed(name.replace(/ ?\d+/g, ""))) {
    for (id = name.slice(0, 100); isRed(id);) id += "'";
  }
  return known.set(name, id);
}
