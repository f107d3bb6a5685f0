import { category, dataSource, startTracing } from "../../mod.ts";
import { type Case, countEvents, traced, untraced } from "./case.ts";

const app = category("app"), off = category("off", { tags: ["debug"] });
const greetings = dataSource({ name: "bench.greetings" });
const GREETING_FIELD = 900, TEXT_FIELD = 1;

const categories = Array.from({ length: 50 }, (_, index) => category(`module${index}`));
const names = Array.from({ length: 1000 }, (_, index) => `Operation${index}`);

const nothing = (): void => {};
const resolved = (): Promise<void> => Promise.resolve();

export const scope: Case = traced((count) => {
  for (let i = 0; i < count; i++) app.scope("Work", nothing);
});

export const beginEnd: Case = traced((count) => {
  for (let i = 0; i < count; i++) {
    app.begin("Work");
    app.end();
  }
});

export const using: Case = traced((count) => {
  for (let i = 0; i < count; i++) {
    using _ = app.slice("Work");
  }
});

export const withArguments: Case = traced((count) => {
  for (let i = 0; i < count; i++) app.scope("Work", nothing, { id: i, user: "alice", hit: true });
});

/** 50 categories and 1,000 names. */
export const varied: Case = traced((count) => {
  for (let i = 0; i < count; i++) categories[i % 50].scope(names[i * 7 % 1000], nothing);
});

/** The same, with three arguments in eight shapes. */
export const variedWithArguments: Case = traced((count) => {
  for (let i = 0; i < count; i++) {
    categories[i % 50].scope(names[i * 7 % 1000], nothing, argumentsFor(i));
  }
});

function argumentsFor(i: number): object {
  switch (i & 7) {
    case 0:
      return { id: i, user: "alice", hit: true };
    case 1:
      return { table: "orders", rows: i, indexed: false };
    case 2:
      return { ok: true, bytes: i, codec: "gzip" };
    case 3:
      return { ratio: i / 8, unit: "ms", late: false };
    case 4:
      return { route: "/cart", status: 200, cached: true };
    case 5:
      return { x: i, y: 3, layer: "top" };
    case 6:
      return { queue: "mail", retry: false, depth: i };
    default:
      return { key: "k1", shard: 7, found: true };
  }
}

export const span: Case = traced(async (count) => {
  for (let i = 0; i < count; i++) await app.span("Work", resolved);
});

export const bareAwait: Case = untraced(async (count) => {
  let done = 0;
  for (; done < count; done++) await resolved();
  return done;
});

function greet(count: number): void {
  for (let i = 0; i < count; i++) {
    greetings.trace((context) => {
      context.newPacket().begin(GREETING_FIELD).string(TEXT_FIELD, "Hello").end();
    });
  }
}

export const packet: Case = traced(greet, { dataSources: [greetings.name] });

/** A case whose trace points are off while a session runs. It fails if any of them records. */
function disabled(work: (count: number) => number): Case {
  return async () => {
    const session = await startTracing();
    let done = 0;
    return {
      work: (count) => void (done = work(count)),
      finish: async () => done - await countEvents((await session.stop()).bytes),
    };
  };
}

const one = (): number => 1;

export const disabledScope: Case = disabled((count) => {
  let done = 0;
  for (let i = 0; i < count; i++) done += off.scope("Work", one);
  return done;
});

export const disabledPacket: Case = disabled((count) => {
  let done = 0;
  for (; done < count; done++) greetings.trace(nothing);
  return done;
});
