import { assert, sleep, until } from "../support/mod.ts";
import { ALL, compare, FROM_CODE, NARROW, PRELOADED } from "./compare.ts";

/** A change to an export is one that `--watch-hmr` cannot apply in place, so it restarts too. */
const version = (number, rest) =>
  `export const v${number} = 0; console.log("version ${number}"); ${rest}`;
/** The watcher prints this at Ctrl+C, because it gives Subito's listener time to save. */
const tidy = (text) => text.replace(/\w+ Waiting for graceful termination...\n$/, "");
const IDLE = "setInterval(() => {}, 1000);";

/** Edits the app twice, and then sends `signal`. */
const editing = (rest, signal) => async (child, write) => {
  for (const number of [1, 2]) {
    await child.printed(`version ${number - 1}`);
    // The watcher misses a change that comes before it has started to look.
    await sleep(500);
    write(version(number, rest));
  }
  await child.printed("version 2");
  await sleep(500);
  child.kill(signal);
};

const CASES = [
  ["--watch", "from code", FROM_CODE, ALL, IDLE, "SIGINT"],
  ["--watch", "from code", FROM_CODE, ALL, IDLE, "SIGTERM"],
  ["--watch", "to its end", FROM_CODE, ALL, "", "SIGINT"],
  ["--watch", "preloaded", PRELOADED, ALL, IDLE, "SIGINT"],
  ["--watch-hmr", "from code", FROM_CODE, ALL, IDLE, "SIGINT"],
  ["--watch", "with narrow permissions", FROM_CODE, NARROW, IDLE, "SIGTERM"],
  ["--watch", "with narrow permissions", FROM_CODE, NARROW, IDLE, "SIGINT"],
];

for (const [flag, way, tracing, permissions, rest, signal] of CASES) {
  Deno.test(`under ${flag}, an app traced ${way} restarts and ends at ${signal} as it does untraced`, async () => {
    const { stdout } = await compare(version(0, rest), {
      // Where Subito cannot tell that there is a watcher, that prints a line about the listener.
      command: ["run", flag, ...permissions === ALL ? [] : ["--quiet"]],
      tracing,
      permissions,
      tidy,
      drive: editing(rest, signal),
    });
    assert.deepEqual(stdout.match(/version \d/g), ["version 0", "version 1", "version 2"]);
  });
}

Deno.test("a restart leaves no service behind", { ignore: Deno.build.os !== "linux" }, async () => {
  const workersOf = ({ pid }) =>
    [...Deno.readDirSync(`/proc/${pid}/task`)].filter(({ name }) => {
      try {
        return Deno.readTextFileSync(`/proc/${pid}/task/${name}/comm`).startsWith("worker");
      } catch {
        return false;
      }
    }).length;
  const counts = [];
  await compare(version(0, IDLE), {
    command: ["run", "--watch"],
    tidy,
    async drive(child, write) {
      await editing(IDLE)({ ...child, kill() {} }, write);
      await until(() => workersOf(child) <= 1);
      counts.push(workersOf(child));
      child.kill("SIGINT");
    },
  });
  assert.deepEqual(counts, [0, 1]);
});
