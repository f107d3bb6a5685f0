import { builtin } from "./builtin.ts";
import { OWN_FOLDER } from "./own_modules.ts";
import { pathOfUrl } from "./paths.ts";

/** A place in the source that the app's author wrote. Its line counts from 1, or is 0. */
export interface SourceLine {
  readonly file: string;
  readonly line: number;
}

const MAX_URL_CHARS = 512;
const HAS_MODULE_URL = /^(file|https?):/i;
const TOP_FRAME = /^\s+at (.+):(\d+):\d+$/m;

/**
 * The source of a place in a script as V8 ran it, whose line and column count from 0. Packages keep
 * the lines that they were published with, since their source maps can take long to read.
 * Subito's own frames get no line, as reading their maps would be most of a short program's cost.
 */
export function sourceLineOf(url: string, line: number, column: number): SourceLine {
  if (OWN_FOLDER && url.startsWith(OWN_FOLDER)) return { file: nameOf(url), line: 0 };
  const isMapped = HAS_MODULE_URL.test(url) && !/\/(node_modules|npm)\/.*\.[cm]?js$/.test(url);
  const found = (isMapped ? askRuntime(url, line, column) : undefined) ??
    { file: url, line: line + 1 };
  return { file: nameOf(found.file), line: found.line };
}

/** Whether a file, as {@linkcode sourceLineOf} names it, belongs to this copy of Subito. */
export function isOwnSource(file: string): boolean {
  return OWN_FOLDER !== undefined && file.startsWith(nameOf(OWN_FOLDER));
}

/**
 * The runtime has the source map of each module that it has compiled, but applies those only to
 * the stacks of errors. So this makes an error in a script that claims to stand at that very place.
 * Asking the debugger for the maps would stall the thread, as it reads every script first.
 */
function askRuntime(url: string, lineOffset: number, columnOffset: number): SourceLine | undefined {
  const settings = Error as { stackTraceLimit?: unknown; prepareStackTrace?: unknown };
  const { stackTraceLimit, prepareStackTrace } = settings;
  try {
    Object.assign(settings, { stackTraceLimit: 1, prepareStackTrace: undefined });
    // The scheme is put in capitals. That still names the same module for the source map, but keeps
    // `deno coverage` from counting this script as the module.
    const filename = url.replace(HAS_MODULE_URL, (scheme) => scheme.toUpperCase());
    const options = { filename, lineOffset, columnOffset };
    const match = TOP_FRAME.exec(builtin("node:vm").runInThisContext("new Error().stack", options));
    return match ? { file: match[1]!, line: Number(match[2]) } : undefined;
  } catch {
    return undefined;
  } finally {
    Reflect.set(settings, "stackTraceLimit", stackTraceLimit);
    Reflect.set(settings, "prepareStackTrace", prepareStackTrace);
  }
}

function nameOf(url: string): string {
  // The rest of a data: URL is the whole module, and that of another may hold a password or a token.
  if (url.startsWith("data:")) return "data:";
  const parsed = HAS_MODULE_URL.test(url) ? URL.parse(url) : null;
  if (parsed === null) return url.slice(0, MAX_URL_CHARS);
  try {
    if (parsed.protocol === "file:") return pathOfUrl(parsed);
  } catch {
    // It has a stray percent sign.
  }
  return `${parsed.protocol}//${parsed.host}${parsed.pathname}`.slice(0, MAX_URL_CHARS);
}
