/** Values that no caller should pass. Each is made anew for each call. */

import { EventEmitter } from "node:events";
import { counterTrack, threadTrack, track } from "../../mod.ts";

const TRAP = new Error("a trap");
const trap = () => {
  throw TRAP;
};
const allTraps = new Proxy({}, { get: () => trap });

function revoked(target) {
  const { proxy, revoke } = Proxy.revocable(target, {});
  revoke();
  return proxy;
}

function handled(promise) {
  promise.catch(() => {});
  return promise;
}

const KEYS = `name message stack code then length constructor track flows timestamp fields kind root
  attributes links startTime context traceId traceState traceparent detail handler`.split(/\s+/);
const withGetters = (object) =>
  KEYS.reduce((it, key) => {
    Reflect.defineProperty(it, key, { get: trap, enumerable: true });
    return it;
  }, object);

export const ODD = {
  undefined: () => undefined,
  null: () => null,
  true: () => true,
  zero: () => -0,
  negative: () => -1,
  fraction: () => 0.5,
  NaN: () => NaN,
  infinity: () => Infinity,
  "huge number": () => 1e300,
  bigint: () => 5n,
  "huge bigint": () => -(2n ** 200n),
  symbol: () => Symbol("odd"),
  "empty string": () => "",
  "lone surrogate": () => "\ud800\0\n",
  "long string": () => "x".repeat(70_000),
  "boxed symbol": () => Object(Symbol("odd")),
  object: () => ({}),
  "no prototype": () => Object.create(null),
  frozen: () => Object.freeze({ a: 1 }),
  cycle: () => ((it) => Object.assign(it, { it, list: [it, it] }))({}),
  "shared members": () => Array.from({ length: 17 }).reduce((it) => ({ a: it, b: it }), 1),
  "bad toString": () => ({ toString: trap, valueOf: trap, toJSON: trap }),
  getters: () => withGetters({}),
  "array of oddities": () => [Symbol("odd"), null, Object.create(null), revoked({}), 1n],
  "pair of NaN": () => [NaN, NaN],
  "huge pair": () => [1e300, -1e300],
  "sparse array": () => new Array(2 ** 32 - 1),
  "array with a bad iterator": () => Object.assign([1], { [Symbol.iterator]: trap }),
  "endless iterator": () =>
    (function* () {
      while (true) yield {};
    })(),
  map: () => new Map([[Symbol("odd"), 1], [{}, 2]]),
  "detached bytes": () => ((bytes) => (bytes.buffer.transfer() && bytes))(new Uint8Array(4)),
  "invalid date": () => new Date(NaN),
  "false date": () => Object.create(Date.prototype),
  "false promise": () => Object.create(Promise.prototype),
  "false response": () => Object.create(Response.prototype),
  "false track": () => Object.create(Object.getPrototypeOf(threadTrack())),
  "error with getters": () => withGetters(new Error("odd")),
  "error with symbols": () => Object.assign(new Error(), { name: Symbol(), message: Symbol() }),
  "rejected promise": () => handled(Promise.reject(TRAP)),
  "promise with a bad then": () => Object.assign(Promise.resolve(1), { then: trap }),
  thenable: () => ({ then: (resolve) => resolve(2) }),
  "bad thenable": () => ({ then: trap }),
  proxy: () => new Proxy({}, allTraps),
  "proxy of an array": () => new Proxy([], allTraps),
  "proxy of a function": () => new Proxy(() => {}, allTraps),
  "proxy without a prototype": () => new Proxy({}, { getPrototypeOf: trap }),
  "revoked proxy": () => revoked({}),
  "revoked function": () => revoked(() => {}),
  "throwing function": () => trap,
  "function with getters": () => withGetters(() => 3),
  "function without a prototype": () => Object.setPrototypeOf(() => 4, null),
  class: () => class {},
  "frozen emitter": () => Object.freeze(new EventEmitter()),
  track: () => track("odd"),
  "counter track": () => counterTrack("odd"),
};
