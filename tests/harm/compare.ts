/**
 * Runs an app untraced and traced, and compares all that can be seen from outside.
 *
 * @module
 */

import { assert, deno, openHealthy, program, PROJECT, tempFolder } from "../support/mod.ts";

const AUTO = new URL("src/auto/mod.ts", PROJECT).href;

/** Reports each listener that Deno calls at the end of an app. */
const LISTENERS = `
  for (const type of ["beforeunload", "unload", "error", "unhandledrejection"]) {
    addEventListener(type, () => console.log("listener:", type));
  }
  for (const type of ["beforeExit", "exit", "worker"]) process.on(type, () => console.log("listener:", type));`;

/** The ways to trace an app. Each app has the same source, traced or not: only a variable differs. */
export const FROM_CODE = {
  head:
    `if (Deno.env.get("SUBITO_TRACE")) await startTracing({ file: Deno.env.get("SUBITO_TRACE") });`,
};
export const PRELOADED = { head: "", flags: ["--preload", AUTO] };
export const IMPORTED = { head: `import "${AUTO}";` };

/** Permissions: with which Subito can see a watcher, with which it cannot, and with no Worker. */
export const ALL = ["-A"], NARROW = ["-RWEN"], NO_WORKER = ["-WE"];

/**
 * Asserts that `body` ends the same traced as untraced, and returns that outcome. The trace must have
 * the event that the app records first, unless `isSaved` is false.
 */
export async function compare(body, options = {}) {
  const { command = ["run"], permissions = ALL, tracing = FROM_CODE, isSaved = true } = options;
  const { before = LISTENERS, prepare, drive, tidy = (text) => text } = options;
  const outcomeOf = async (isTraced) => {
    using folder = tempFolder();
    const write = (text) =>
      folder.write(
        "app.js",
        program(`${before}\n${tracing.head}\ncategory("app").instant("First");\n${text}`),
      );
    write(body);
    const script = await prepare?.(folder) ?? "app.js";
    const flags = [...permissions, ...isTraced && tracing.flags || []];
    await using child = deno([...command, "--no-config", "--no-lock", ...flags, script], {
      cwd: folder.path,
      env: { SUBITO_TRACE: isTraced ? "t.pftrace" : "" },
    });
    await drive?.(child, write, folder);
    const { code, signal, ...output } = await child.done;
    if (isTraced && isSaved) {
      const trace = await openHealthy(folder.file("t.pftrace"));
      assert.equal(trace.count("First"), 1, output.stderr);
    }
    const [stdout, stderr] = [output.stdout, output.stderr].map((text) =>
      tidy(text.replaceAll(folder.path, "").replace(/^Download .*\n| \(\d+[mµ]?s\)/gm, ""))
    );
    return { code, signal, stdout, stderr };
  };
  const untraced = await outcomeOf(false);
  assert.deepEqual(await outcomeOf(true), untraced);
  return untraced;
}

/** Sends `signal` once the app has printed "ready". */
export const sending = (signal) => async (child) => {
  await child.printed("ready");
  child.kill(signal);
};
