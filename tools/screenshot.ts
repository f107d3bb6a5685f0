/**
 * Draws what `subito summary` prints for a trace, as the picture in the README.
 *
 * @module
 */

import { withInput } from "../src/cli/input.ts";
import { summarize } from "../src/cli/statistics.ts";
import { formatSummary } from "../src/cli/summary.ts";
import type { Paint } from "../src/console/format.ts";

const COLORS: Record<string, string> = {
  bold: "#fff",
  dim: "#8b949e",
  green: "#3fb950",
  cyan: "#39c5cf",
};
const CELL = 7.8, LINE = 18, MARGIN = 14;
/** Stands around a style's name and its text, which has no control characters of its own. */
const MARK = "\0";

const paint: Paint = (style, text) => `${MARK}${style}:${text}${MARK}`;
const escape = (text: string): string => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

const [file] = Deno.args;
const output = `$ subito summary ${file}\n${
  formatSummary(await withInput(file, summarize), 10, paint)
}`;
let columns = 0;
const lines = output.trimEnd().split("\n").map((line, row) => {
  let column = 0;
  // Each word is placed by itself, so that the columns line up in any font.
  const words = line.split(MARK).flatMap((part, index) => {
    const [style, text] = index % 2 === 1 ? part.split(/:(.*)/) : ["", part], start = column;
    columns = Math.max(columns, column += text.length);
    return [...text.matchAll(/\S+/g)].map((word) =>
      `<tspan x="${(MARGIN + CELL * (start + word.index)).toFixed(1)}" fill="${
        COLORS[style] ?? "#c9d1d9"
      }">${escape(word[0])}</tspan>`
    );
  });
  return `<text y="${MARGIN + LINE * (row + 1)}">${words.join("")}</text>`;
});
const size = `width="${Math.ceil(2 * MARGIN + CELL * columns)}" height="${
  2 * MARGIN + LINE * (lines.length + 0.5)
}"`;
await Deno.writeTextFile(
  new URL("../docs/images/summary.svg", import.meta.url),
  `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="13">
<rect ${size} rx="8" fill="#0d1117"/>\n${lines.join("\n")}\n</svg>\n`,
);
