import { originOf, targetOf } from "../../src/auto/request_target.ts";
import { assert } from "../support/mod.ts";
import { seededRandom } from "../support/mutations.ts";

Deno.test("a URL is taken apart as the URL parser would", () => {
  const random = seededRandom(2), pick = (items) => items[random(items.length)];
  const ORIGINS = ["http://a.b", "http://a.b", "http://a.b:81", "https://[::1]", "http://a.b.c"];
  const PIECES = [
    "/",
    "/",
    "x",
    "7",
    ".",
    "..",
    "%2E",
    "%20",
    " ",
    "?",
    "#",
    "é",
    "\\",
    "'",
    "@",
    ":",
  ];
  for (let round = 0; round < 20_000; round++) {
    const url = pick(ORIGINS) + Array.from({ length: random(6) }, () => pick(PIECES)).join("");
    const parsed = URL.parse(url);
    assert.deepEqual(
      targetOf(url),
      parsed
        ? { origin: originOf(parsed), path: parsed.pathname, query: parsed.search.slice(1) }
        : undefined,
      url,
    );
  }
});
