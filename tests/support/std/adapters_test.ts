// These hold for the real @std too, so they keep the adapters honest wherever JSR is reachable.
import {
  assertAlmostEquals,
  assertEquals,
  assertLess,
  assertObjectMatch,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { delay } from "@std/async";
import { FakeTime } from "@std/testing/time";

Deno.test("@std: assertions fail when they should", async () => {
  assertThrows(() => assertEquals({ a: undefined }, {}));
  assertThrows(() => assertEquals(new URL("http://a.test"), new URL("http://b.test")));
  assertThrows(() => assertEquals(new Uint8Array([1]), new Uint8Array([2])));
  assertThrows(() => assertStrictEquals({}, {}));
  assertThrows(() => assertLess(1, 1));
  assertThrows(() => assertAlmostEquals(1, 2, 0.5));
  assertThrows(() => assertThrows(() => {}));
  assertObjectMatch({ a: { b: 1, c: 2 }, d: [1, 2] }, { a: { b: 1 }, d: [1] });
  assertThrows(() => assertObjectMatch({ a: { b: 1 } }, { a: { b: 2 } }));
  assertThrows(() => assertObjectMatch({ a: 1 }, { a: 1, b: undefined }));

  const reject = () => Promise.reject(new TypeError("one"));
  assertEquals((await assertRejects(reject, TypeError, "on")).message, "one");
  await assertRejects(() => assertRejects(reject, RangeError));
  await assertRejects(() => assertRejects(reject, TypeError, "two"));
  await assertRejects(() => assertRejects(() => Promise.resolve()));
  await assertRejects(() => assertRejects(() => JSON.parse("{")));
});

Deno.test("@std: FakeTime fakes dates, timers and timeout signals, and nothing else", async () => {
  const { now } = performance;
  using time = new FakeTime(1000);
  const fired = [];
  setTimeout(() => setTimeout(() => fired.push(Date.now()), 0), 10);
  setTimeout(() => fired.push(new Date().getTime()), 10);
  clearTimeout(setTimeout(() => fired.push("cleared"), 5));
  const signal = AbortSignal.timeout(20);
  const slept = delay(60_000, { signal });

  assertEquals([time.next(), fired, signal.aborted], [true, [1010, 1010], false]);
  await time.tickAsync(10);
  await assertRejects(() => slept, DOMException, "timed out");
  assertEquals([time.next(), time.now], [false, 1020]);
  assertStrictEquals(performance.now, now);
});
