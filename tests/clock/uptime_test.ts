/** After 104 days a number no longer holds every nanosecond of the clock, and after 52 a reader's. */

import { assert, PROJECT, spawn } from "../support/mod.ts";

const THREE_YEARS = ["-Ur", "--time", "--fork", "--boottime", String(3 * 365 * 86_400)];
const CORE = [
  "category",
  "span",
  "layout/random_trees_test.ts",
  "interceptors/interceptor_test.ts",
];

const ignore = await Promise.try(() => spawn("unshare", [...THREE_YEARS, "true"]).done)
  .then(({ code }) => code !== 0, () => true);
if (ignore) console.warn("Skipped: the test with years of uptime, as unshare cannot set the time.");

Deno.test(
  "the core of the suite passes on a host that has been up for three years",
  { ignore },
  async () => {
    const test = [
      Deno.execPath(),
      "test",
      "-A",
      "--no-check",
      ...CORE.map((path) => `tests/${path}`),
    ];
    const { code, stdout } = await spawn("unshare", [...THREE_YEARS, ...test], { cwd: PROJECT })
      .done;
    assert.equal(code, 0, stdout);
  },
);
