/** Deno halts a Worker that holds a Web Lock when the process ends, and may print an error. */

import { assert, runProgram, tempFolder } from "../support/mod.ts";

Deno.test("a service whose sessions have stopped holds no lock", async () => {
  using folder = tempFolder();
  const { stdout } = await runProgram(
    folder,
    `const held = async () => (await navigator.locks.query()).held.map(({ name }) => name);
    const session = await startTracing({ file: "t.pftrace" });
    const during = await held();
    await session.stop();
    console.log(JSON.stringify([during, await held()]));`,
  );
  assert.deepEqual(JSON.parse(stdout), [["subito-unsaved"], []]);
});
