import { RecordTable } from "../../src/runtime/record_table.ts";
import { afterLoad } from "../support/interleave.ts";
import { assert } from "../support/mod.ts";

Deno.test("a record that changes while it is read is read again", () => {
  const shape = { capacity: 1, recordBytes: 64 },
    table = new RecordTable(RecordTable.allocate(shape), shape);
  const first = table.add(1, "first");
  let second;
  using _ = afterLoad(() => true, () => second = table.replace(first, "second"));
  assert.deepEqual(table.read(0), second);
});
