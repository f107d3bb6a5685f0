import { type Findings, rounded, type Row, time } from "./row.ts";

export function tableOf(rows: Row[]): string {
  return [
    ["case", "measured", "result"],
    ["---", "---", "---"],
    ...rows.map((row) => [row.label, row.measured, (rounded(row.result) + row.unit).trim()]),
  ].map((cells) => `| ${cells.join(" | ")} |\n`).join("");
}

const WIDTH = 760, LINE = 26, LABELS = 230, LONGEST = 440;

/** The charts, one under the other, each on its own scale. */
export function svgOf(charts: NonNullable<Findings["chart"]>[]): string {
  let y = 0;
  const shapes = charts.flatMap(({ title, bars }) => {
    const scale = LONGEST / Math.max(...bars.map(({ nanos }) => nanos));
    return [
      `<text x="12" y="${y += 1.5 * LINE}" font-weight="bold">${title}</text>`,
      ...bars.toSorted((a, b) => a.nanos - b.nanos).map(({ label, nanos, isOurs }) => {
        const width = Math.round(nanos * scale);
        return `<text x="${LABELS - 8}" y="${y += LINE}" text-anchor="end">${label}</text>` +
          `<rect x="${LABELS}" y="${y - 14}" width="${width}" height="18" fill="${
            isOurs ? "#0969da" : "#afb8c1"
          }"/>` +
          `<text x="${LABELS + width + 8}" y="${y}">${time(nanos)}</text>`;
      }),
    ];
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${
    y + LINE
  }" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="#fff"/>\n${shapes.join("\n")}\n</svg>\n`;
}
