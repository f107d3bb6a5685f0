import { printable } from "./text.ts";

const MAX_TOPICS = 100;
const topics = new Set<string>();

let print = (line: string): void => console.warn("%s", line);

/** Sends this thread's warnings elsewhere than to the console. */
export function redirectWarnings(to: (line: string) => void): void {
  print = to;
}

/** Reports a problem that must not be thrown at the app. */
export function warn(message: string): void {
  try {
    print(`subito: ${printable(message)}`);
  } catch {
    // A broken console is no reason to harm the app.
  }
}

/** Reports the first problem of each topic on this thread. */
export function warnOnce(topic: string, message: string): void {
  if (topics.has(topic) || topics.size >= MAX_TOPICS) return;
  topics.add(topic);
  warn(message);
}
