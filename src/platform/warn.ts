import { printable } from "./text.ts";

const MAX_TOPICS = 100;
const topics = new Set<string>();

/** Reports a problem that must not be thrown at the app. */
export function warn(message: string): void {
  try {
    console.warn("%s", `subito: ${printable(message)}`);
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
