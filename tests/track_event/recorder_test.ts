import { category, counterTrack, traceTime } from "../../mod.ts";
import { onNextEvent } from "../../src/data_source/sequence.ts";
import { activeSlice } from "../../src/track_event/parents.ts";
import { assert, catchWarnings, openTrace, record, recordBytes } from "../support/mod.ts";
import { expectServiceWarnings } from "../support/service_warnings.ts";

expectServiceWarnings(/events were dropped/);

const app = category("app");
const NESTING = `select name, depth, dur >= 0, count(*) from slice
  where category = 'app' group by 1, 2, 3`;

for (const [place, track] of [["the thread's track", undefined], ["a custom track", "custom"]]) {
  Deno.test(`on ${place}, a begin or an end that fails leaves the other slices as they were`, async () => {
    const good = { track }, bad = { track, timestamp: Symbol() };
    const { bytes, stats } = await recordBytes(() => {
      app.scope(
        "Outer",
        () => {
          app.scope("Bad option", () => {}, undefined, bad);
          app.scope(Object.create(null), () => {}, undefined, good);
          app.begin("Bad end", undefined, good);
          app.end(undefined, bad);
          app.instant("Inside", undefined, good);
        },
        undefined,
        good,
      );
    });
    assert.deepEqual((await openTrace(bytes)).rows(NESTING), [
      ["Bad end", 1, 1, 1],
      ["Inside", 1, 1, 1],
      ["Outer", 0, 1, 1],
    ]);
    assert.equal(stats.dropped, 4);
  });
}

Deno.test("a failed event with something that is no track does not hold up later ones", async () => {
  using _ = catchWarnings();
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const { bytes, stats } = await recordBytes(() => {
    for (const track of [Symbol(), proxy, Object.setPrototypeOf(() => {}, null)]) {
      app.begin("Failed", undefined, { track, timestamp: Symbol() });
      app.instant("Later");
    }
  });
  assert.deepEqual(
    (await openTrace(bytes)).column("select name from slice where category = 'app'"),
    ["Later", "Later", "Later"],
  );
  assert.equal(stats.dropped, 3);
});

Deno.test("an end's arguments are made after its time is taken, and only if it is recorded", async () => {
  let calls = 0, madeAt;
  const trace = await record(() => {
    app.end(() => void calls++);
    app.begin("Slice");
    app.end(() => {
      // A coarse clock has to move on first.
      for (const start = traceTime(); traceTime() === start;);
      madeAt = traceTime();
    });
  });
  assert.equal(calls, 0);
  assert.equal(trace.value(`select ts + dur < ${madeAt} from slice`), 1);
});

Deno.test("an end that fails inside another end's arguments still closes its slice", async () => {
  const { bytes } = await recordBytes(() => {
    app.begin("On track", undefined, { track: 1 });
    app.end(() => {
      app.begin("Inner");
      app.end(undefined, {
        get flows() {
          throw new Error("unreadable");
        },
      });
    }, { track: 1 });
    app.instant("After");
  });
  assert.deepEqual(
    (await openTrace(bytes)).rows(
      "select name, depth, dur >= 0 from slice where category = 'app' order by name",
    ),
    [["After", 0, 1], ["Inner", 0, 1], ["On track", 0, 1]],
  );
});

Deno.test("a slice's attributes give way to its end's arguments, and a long key is cut", async () => {
  const trace = await record(() => {
    app.begin("Slice");
    activeSlice().setAttribute("key", "attribute").setAttribute("k".repeat(100_000), 1);
    app.end({ key: "argument" });
  });
  assert.deepEqual(trace.args("Slice"), {
    key: "argument",
    [`${"k".repeat(4096)}…_truncated 95904 characters_`]: 1,
  });
});

Deno.test("a counter's step that is lost amid another event is in its next value", async () => {
  const sum = counterTrack("sum", { incremental: true });
  const { bytes, stats } = await recordBytes(() => {
    app.counter(sum, 1);
    // This runs while a packet is open, as the app's `console.warn` may with the service on its thread.
    onNextEvent(() => app.counter(sum, 10));
    app.instant("Interrupted");
    app.counter(sum, 100);
    app.counter(sum, 1000);
  });
  assert.equal(stats.dropped, 1);
  const trace = await openTrace(bytes);
  assert.deepEqual(trace.column("select value from counter order by ts"), [1, 111, 1111]);
});
