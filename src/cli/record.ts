import { painter, showsColors } from "../console/format.ts";
import { withoutUndefined } from "../context/environment.ts";
import { ownModule, permissionToLoad } from "../platform/own_modules.ts";
import { pathOfUrl } from "../platform/paths.ts";
import { messageOf } from "../platform/text.ts";
import { type Command, UsageError } from "./command.ts";
import { withInput } from "./input.ts";
import { say, sayText } from "./output.ts";
import { summarize } from "./statistics.ts";
import { formatSummary } from "./summary.ts";

const SUMMARY_ROWS = 10;
const FORWARDED: Deno.Signal[] = Deno.build.os === "windows"
  ? ["SIGINT"]
  : ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR2"];
/** A terminal sends these to the script too. */
const FROM_KEYBOARD: Deno.Signal[] = ["SIGINT", "SIGQUIT"];

export const record: Command = {
  summary: "Run a script with auto-instrumentation, and summarize its trace",
  usage: "[OPTIONS] -- [DENO_FLAGS] SCRIPT [ARGS]",
  notes:
    "The script gets every permission, unless DENO_FLAGS has some; it then gets those and what\n" +
    "tracing needs. Its exit code and signals are passed on. The summary goes to standard error.",
  options: {
    output: { short: "o", value: "FILE", help: "where to write the trace (default trace.pftrace)" },
    config: { short: "c", value: "FILE", help: "a Perfetto trace config, as text or binary" },
    categories: {
      value: "LIST",
      help: 'such as "http.*,db" for only those, or "-console" for all others',
    },
    console: { help: "also show events as they happen" },
    quiet: { short: "q", help: "print no summary" },
  },
  examples: ["-- app.ts", "-o server.pftrace -- --allow-net server.ts --port 8000"],

  async run(invocation) {
    const { operands } = invocation,
      file = invocation.text("output") ?? "trace.pftrace",
      config = invocation.text("config");
    const scriptAt = operands.findIndex((operand) => !operand.startsWith("-"));
    if (scriptAt < 0) throw new UsageError("give the SCRIPT to run");
    if (file === "-") throw new UsageError("standard output is the script's; give -o a file");
    const env = {
      SUBITO_TRACE: file,
      SUBITO_CONFIG: config,
      SUBITO_CATEGORIES: invocation.text("categories"),
      SUBITO_CONSOLE: invocation.flag("console") ? "stderr" : undefined,
    };
    const changedAt = (): Promise<number | undefined> =>
      Deno.stat(file).then(({ mtime }) => mtime?.getTime(), () => undefined);
    const before = await changedAt();
    const permissions = permissionsFor(operands.slice(0, scriptAt), file, config);
    const status = await runScript([
      "run",
      ...permissions,
      "--preload",
      ownModule("auto/mod").href,
      ...operands,
    ], withoutUndefined(env) as Record<string, string>);

    if (!invocation.flag("quiet") && before !== await changedAt()) {
      try {
        sayText(
          `\n${
            formatSummary(
              await withInput(file, summarize),
              SUMMARY_ROWS,
              painter(showsColors(Deno.stderr)),
            )
          }\n`,
        );
        say(`wrote ${file}; see it with: subito open ${file}`);
      } catch (error) {
        say(messageOf(error));
      }
    }
    // Whoever started us should see the script's own end.
    if (status.signal && status.signal !== "SIGUSR1") {
      Deno.kill(Deno.pid, status.signal);
      await new Promise((resolve) => setTimeout(resolve, 500));
    }
    return status.code;
  },
};

async function runScript(args: string[], env: Record<string, string>): Promise<Deno.CommandStatus> {
  const child = new Deno.Command(Deno.execPath(), {
    args,
    env,
    stdin: "inherit",
    stdout: "inherit",
    stderr: "inherit",
  }).spawn();
  const listeners = FORWARDED.map((signal): [Deno.Signal, () => void] => [signal, () => {
    if (FROM_KEYBOARD.includes(signal) && Deno.stdin.isTerminal()) return;
    try {
      child.kill(signal);
    } catch {
      // It has just ended.
    }
  }]);
  for (const listener of listeners) Deno.addSignalListener(...listener);
  const status = await child.status;
  for (const listener of listeners) Deno.removeSignalListener(...listener);
  return status;
}

/** The flags to add to the user's own. */
function permissionsFor(
  flags: readonly string[],
  file: string,
  config: string | undefined,
): string[] {
  if (flags.includes("-A") || flags.includes("--allow-all")) return [];
  if (!flags.some((flag) => /^(--(allow|deny)-|--permission-set|-[RWNESIP])/.test(flag))) {
    return ["-A"];
  }
  const load = permissionToLoad();
  const needs: [kind: string, short: string, values: (string | undefined | false)[]][] = [
    ["write", "-W", [file]],
    ["env", "-E", ["SUBITO_*", "OTEL_*"]],
    ["read", "-R", [config, load.name === "read" && pathOfUrl(load.path)]],
    ["import", "-I", [load.name === "import" && load.host]],
  ];
  return needs.flatMap(([kind, short, values]) => {
    const list = values.filter((value) => value).map((value) => String(value).replaceAll(",", ",,"))
      .join(",");
    return list && !flags.includes(`--allow-${kind}`) && !flags.includes(short)
      ? [`--allow-${kind}=${list}`]
      : [];
  });
}
