/**
 * Streams COUNT slices to FILE.
 *
 * @module
 */

import { category, startTracing } from "../../mod.ts";
import { peakMemory } from "./usage.ts";

const [count, file] = Deno.args, app = category("app"), nothing = (): void => {};
const session = await startTracing({ file });
for (let i = 0; i < +count; i++) app.scope("Work", nothing);
await session.stop();
console.log(JSON.stringify({ memory: peakMemory(), bytes: Deno.statSync(file).size }));
