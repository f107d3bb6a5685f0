import { readTrace } from "../../src/reader/mod.ts";
import { assert, openHealthy, program, runProgram, tempFolder } from "../support/mod.ts";
import { fields } from "../support/raw_fields.ts";

const TRACK_DESCRIPTOR = 60, UUID = 1, PROCESS_ORDERING = 19, THREAD_ORDERING = 20;

Deno.test("the ranks of threads come with the root descriptor that makes Perfetto obey them", async () => {
  using folder = tempFolder();
  folder.write(
    "worker.js",
    program(`onmessage = ({ data }) => {
      joinTracing(data, { name: "first" });
      subito.setTrackDescriptor(subito.threadTrack(), { rank: -1 });
      category("app").instant("Tick");
      postMessage(0);
    };`),
  );
  await runProgram(
    folder,
    `await startTracing({ file: "t.pftrace" });
    category("app").instant("Tick");
    const worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
    worker.onmessage = () => Deno.exit();
    worker.postMessage(tracingHandle());`,
  );
  const bytes = Deno.readFileSync(folder.file("t.pftrace"));
  assert.equal((await openHealthy(bytes)).count("Tick"), 2);
  const root = fields(bytes, 1, TRACK_DESCRIPTOR).find((track) => fields(track, UUID)[0] === 0n);
  assert.deepEqual([fields(root, PROCESS_ORDERING), fields(root, THREAD_ORDERING)], [[1n], [1n]]);
  const [process] = (await readTrace(bytes)).trackTree();
  assert.deepEqual(process.children.map(({ name }) => name), ["first", "main"]);
});
