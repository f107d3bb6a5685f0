import { existsSync } from "node:fs";
import { assert, deno, openHealthy, program, sleep, tempFolder, until } from "../support/mod.ts";
import { ALL, compare, FROM_CODE, NARROW, PRELOADED } from "./compare.ts";

/** A change to an export is one that `--watch-hmr` cannot apply in place, so it restarts too. */
const version = (number, rest) =>
  `export const v${number} = 0; console.log("version ${number}"); ${rest}`;
const IDLE = "setInterval(() => {}, 1000);";

/** Edits the app twice, and then sends `signal`. */
const editing = (rest, signal) => async (child, write, folder) => {
  for (const number of [1, 2]) {
    await child.printed(`version ${number - 1}`);
    // The watcher misses a change that comes before it has started to look.
    await sleep(500);
    write(version(number, rest));
  }
  await child.printed("version 2");
  if (rest !== IDLE) await child.printed("version 2[^]*listener: exit");
  const file = folder.file("t.pftrace");
  await until(() => !existsSync(file) || Deno.readTextFileSync(file).includes("First"));
  child.kill(signal);
};

const CASES = [
  ["--watch", "from code", FROM_CODE, ALL, IDLE],
  ["--watch", "to its end", FROM_CODE, ALL, ""],
  ["--watch", "preloaded", PRELOADED, ALL, IDLE],
  ["--watch-hmr", "from code", FROM_CODE, ALL, IDLE],
  ["--watch", "with narrow permissions", FROM_CODE, NARROW, IDLE],
];

for (const [flag, way, tracing, permissions, rest] of CASES) {
  Deno.test(`under ${flag}, an app traced ${way} restarts and ends at SIGTERM as it does untraced`, async () => {
    const { stdout } = await compare(version(0, rest), {
      // Where Subito cannot tell that there is a watcher, that prints a line about the listener.
      // Its line about an app that has finished may come after the signal.
      command: ["run", flag, ...permissions === ALL && rest === IDLE ? [] : ["--quiet"]],
      tracing,
      permissions,
      drive: editing(rest, "SIGTERM"),
    });
    assert.deepEqual(stdout.match(/version \d/g), ["version 0", "version 1", "version 2"]);
  });
}

Deno.test("Ctrl+C ends a watcher, and the app's last event is saved", async () => {
  using folder = tempFolder();
  folder.write(
    "app.js",
    program(`await startTracing({ file: "t.pftrace", bufferKb: 1024 });
    category("app").instant("Last"); console.log("ready"); ${IDLE}`),
  );
  await using child = deno(["run", "--watch", "--no-config", ...NARROW, "app.js"], {
    cwd: folder.path,
  });
  await child.printed("ready");
  child.kill("SIGINT");
  // On a machine that needs over half a second to save, the watcher ends first, with 0.
  assert.ok([130, 0].includes((await child.done).code));
  assert.deepEqual((await openHealthy(folder.file("t.pftrace"))).names(), ["Last"]);
});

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
    async drive(child, write, folder) {
      await editing(IDLE)({ ...child, kill() {} }, write, folder);
      await until(() => workersOf(child) <= 1);
      counts.push(workersOf(child));
      child.kill("SIGTERM");
    },
  });
  assert.deepEqual(counts, [0, 1]);
});
