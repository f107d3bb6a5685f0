import * as fc from "npm:fast-check@5.0.1";
import protobuf from "npm:protobufjs@8.8.1";
import { HeapWriter } from "../../src/protozero/heap_writer.ts";
import { MalformedProtoError, ProtoReader } from "../../src/protozero/proto_reader.ts";
import { assert, SEED } from "../support/mod.ts";

const Sample = protobuf.parse(`
  syntax = "proto2";
  message Sample {
    optional int64 number = 1; optional int64 big = 2; optional bool flag = 3; optional double real = 4;
    optional fixed64 wide = 5; optional fixed32 narrow = 6; optional string text = 700; optional bytes blob = 8;
    repeated Sample children = 536870911;
  }`).root.lookupType("Sample");

const { sample } = fc.letrec((tie) => ({
  sample: fc.record({
    number: fc.maxSafeInteger(),
    big: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    flag: fc.boolean(),
    real: fc.double(),
    wide: fc.bigInt(0n, 2n ** 64n - 1n),
    narrow: fc.nat(2 ** 32 - 1),
    text: fc.oneof(
      fc.string({ unit: "binary", maxLength: 300, size: "max" }),
      fc.string({ maxLength: 100, size: "max" }),
    ),
    blob: fc.uint8Array({ maxLength: 400, size: "max" }),
    children: fc.oneof({ maxDepth: 4 }, fc.constant([]), fc.array(tie("sample"), { maxLength: 3 })),
  }, { noNullPrototype: true }),
}));

function write(out, { number, big, flag, real, wide, narrow, text, blob, children }) {
  out.int(1, number).int(2, big).bool(3, flag).double(4, real).fixed64(5, wide).fixed32(6, narrow)
    .string(700, text).bytes(8, blob);
  for (const child of children) write(out.begin(536870911), child).end();
  return out;
}

function plain({ number, big, flag, real, wide, narrow, text, blob, children }) {
  const exact = {
    number: Number(String(number)),
    big: BigInt(String(big)),
    wide: BigInt(String(wide)),
  };
  return {
    ...exact,
    flag,
    real,
    narrow,
    text,
    blob: new Uint8Array(blob),
    children: children.map(plain),
  };
}

function read(fields) {
  const value = { children: [] };
  const readers = {
    1: () => value.number = fields.int(),
    2: () => value.big = BigInt(fields.exact(true)),
    3: () => value.flag = fields.bool(),
    4: () => value.real = fields.double(),
    5: () => value.wide = fields.bigUint(),
    6: () => value.narrow = fields.uint(),
    700: () => value.text = fields.string(),
    8: () => value.blob = new Uint8Array(fields.bytes()),
    536870911: () => value.children.push(read(fields.message())),
  };
  while (fields.next()) readers[fields.field]?.();
  return value;
}

Deno.test("protobufjs reads back whatever the writer writes", () => {
  fc.assert(
    fc.property(sample, (value) => {
      assert.deepEqual(plain(Sample.decode(write(new HeapWriter(16), value).contents())), value);
    }),
    SEED,
  );
});

Deno.test("the reader reads back whatever protobufjs writes", () => {
  const loose = (value) => ({
    ...value,
    big: String(value.big),
    wide: String(value.wide),
    children: value.children.map(loose),
  });
  fc.assert(
    fc.property(sample, (value) => {
      assert.deepEqual(
        read(
          new ProtoReader(new Uint8Array(Sample.encode(Sample.fromObject(loose(value))).finish())),
        ),
        value,
      );
    }),
    SEED,
  );
});

Deno.test("a lone surrogate becomes U+FFFD in strings of every length", () => {
  for (const padding of [0, 50, 500]) {
    const text = `${"a".repeat(padding)}\ud800é\udc00😀`;
    assert.equal(
      Sample.decode(new HeapWriter(4096).string(700, text).contents()).text,
      text.toWellFormed(),
    );
  }
});

Deno.test("the reader refuses a field that runs past its message", () => {
  for (
    const bytes of [[0x0a, 5, 1], [0x08, 0x80], [0x09, 1, 2], [0x0b], [0], [
      0x0a,
      0xff,
      0xff,
      0xff,
      0xff,
      0x0f,
    ]]
  ) {
    assert.throws(() => new ProtoReader(Uint8Array.from(bytes)).next(), MalformedProtoError);
  }
});

Deno.test("unbalanced and endless nesting are refused", () => {
  assert.throws(() => new HeapWriter().end(), /none is open/);
  assert.throws(() => {
    for (const out = new HeapWriter();;) out.begin(1);
  }, /already nested/);
});
