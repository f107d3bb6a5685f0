import { assert, openHealthy, resultOf, tempFolder } from "../support/mod.ts";

Deno.test("a file on a network disk is written, cut and read without a blocking call", {
  ignore: Deno.build.os !== "linux",
}, async () => {
  using folder = tempFolder();
  const { before, after, blockingCalls } = await resultOf(
    folder,
    `import { neverBlock } from "@/src/platform/write_queue.ts";
    import { FileWriter } from "@/src/service/file_writer.ts";
    const session = await startTracing();
    category("app").instant("Event");
    const { bytes } = await session.stop(), blockingCalls = [];
    process.getBuiltinModule("node:fs/promises").statfs = async () => ({ type: 0x6969 });
    for (const name of ["writeSync", "truncateSync"]) Deno.FsFile.prototype[name] = () => blockingCalls.push(name);
    Deno.writeTextFileSync("t.pftrace", "x".repeat(10000));
    neverBlock();
    const writer = new FileWriter("t.pftrace");
    await writer.opened;
    writer.write(new Uint8Array(), [bytes, bytes]);
    const before = (await writer.read()).length / bytes.length;
    writer.write(bytes, []);
    const after = (await writer.read()).length / bytes.length;
    await writer.close();
    console.log(JSON.stringify({ before, after, blockingCalls }));`,
  );
  assert.deepEqual([before, after, blockingCalls], [2, 1, []]);
  assert.deepEqual((await openHealthy(folder.file("t.pftrace"))).names(), ["Event"]);
});
