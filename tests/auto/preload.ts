import { assert, deno, openHealthy, PROJECT, tempFolder } from "../support/mod.ts";

export const AUTO = new URL("src/auto/mod.ts", PROJECT).href;

const PRELUDE = "const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));";

/** Runs a script that knows nothing of Subito. "@/" stands for the project. */
export function runApp(folder, body, { env = {}, flags = ["-A"], preload = true } = {}) {
  const script = folder.write("app.js", PRELUDE + body.replaceAll('"@/', `"${PROJECT}`));
  const args = ["run", "--quiet", ...flags, ...preload ? ["--preload", AUTO] : [], script];
  return deno(args, { cwd: folder.path, env }).done;
}

/** Traces a script, which must succeed without a warning, into a file, which must be healthy. */
export async function traceApp(body, { env = {}, flags, files = {} } = {}) {
  using folder = tempFolder();
  for (const [name, text] of Object.entries(files)) folder.write(name, text);
  const outcome = await runApp(folder, body, { env: { SUBITO_TRACE: "t.pftrace", ...env }, flags });
  assert.deepEqual([outcome.code, outcome.stderr], [0, ""]);
  const bytes = Deno.readFileSync(folder.file("t.pftrace"));
  return { stdout: outcome.stdout, bytes, trace: await openHealthy(bytes) };
}

/** Traces a script that must print the same as it does untraced. */
export async function traceUnchanged(body, files = {}) {
  using folder = tempFolder();
  for (const [name, text] of Object.entries(files)) folder.write(name, text);
  const plain = await runApp(folder, body, { preload: false });
  const traced = await runApp(folder, body, { env: { SUBITO_TRACE: "t.pftrace" } });
  assert.deepEqual([plain.code, plain.stderr], [0, ""]);
  assert.deepEqual(traced, plain);
  return { stdout: plain.stdout, trace: await openHealthy(folder.file("t.pftrace")) };
}
