import { assert, assertEquals, assertFalse, assertRejects } from "@std/assert";
import { delay } from "@std/async";
import type { Store } from "@steadfetch/http";
import { testWith } from "../support/tools.ts";
import { CONTENDERS } from "./counter.ts";
import { type Engine, engines } from "./engines.ts";

const ODD_TEXTS = [
  ...["", " ", "a", "A", "a\0", "a\0b", "a\r\nb", "__proto__", "constructor", "../up", "*", "{a}"],
  ...["=", "0", "null", "é", "e\u0301", "日本語😀", "\ufeffa", "\ud800", "\ud801", "\ufffd"],
  ...["\x1b", '\x1b"\\ud800"', "\0".repeat(512), "é".repeat(512)],
];

const times = <T>(length: number, make: (index: number) => T) =>
  Array.from({ length }, (_, index) => make(index));

const rules: Record<string, (store: Store, engine: Engine) => Promise<void>> = {
  async "writes only over the expected value"(store) {
    assertEquals(await store.get("write"), undefined);
    assertFalse(await store.compareAndSet("write", "one", "two"));
    assert(await store.compareAndSet("write", undefined, "one"));
    assertFalse(await store.compareAndSet("write", undefined, "two"));
    assertFalse(await store.compareAndSet("write", "One", "two"));
    assertEquals(await store.get("write"), "one");
    assert(await store.compareAndSet("write", "one", "two"));
    assertEquals(await store.get("write"), "two");
  },

  async "deletes only the expected value"(store) {
    assert(await store.compareAndSet("delete", undefined, undefined));
    await store.compareAndSet("delete", undefined, "one");
    assertFalse(await store.compareAndSet("delete", "two", undefined));
    assertFalse(await store.compareAndSet("delete", undefined, undefined));
    assert(await store.compareAndSet("delete", "one", undefined, 1000));
    assertEquals(await store.get("delete"), undefined);
    assert(await store.compareAndSet("delete", undefined, "again"));
    assertEquals(await store.get("delete"), "again");
  },

  async "tells an empty value from none"(store) {
    assertFalse(await store.compareAndSet("empty", "", "one"));
    assert(await store.compareAndSet("empty", undefined, ""));
    assertEquals(await store.get("empty"), "");
    assertFalse(await store.compareAndSet("empty", undefined, "one"));
  },

  async "treats an expired value as absent"(store) {
    await store.compareAndSet("expiry", undefined, "one", 60_000);
    assert(await store.compareAndSet("expiry", "one", "two", 20.5));
    await delay(60);
    assertEquals(await store.get("expiry"), undefined);
    assertFalse(await store.compareAndSet("expiry", "two", "three"));
    assert(await store.compareAndSet("expiry", undefined, "three"));
  },

  async "gives each write its own lifetime"(store) {
    const lifetimes = [undefined, 60_000, Number.MAX_SAFE_INTEGER, 1e300, Infinity];
    for (const ttl of lifetimes) {
      // On a busy machine the short one may be over before it is replaced.
      do await store.compareAndSet(`life ${ttl}`, undefined, "short", 300); while (
        !await store.compareAndSet(`life ${ttl}`, "short", "long", ttl)
      );
    }
    await delay(350);
    for (const ttl of lifetimes) assertEquals(await store.get(`life ${ttl}`), "long");
  },

  async "refuses a bad ttl"(store) {
    for (const ttl of [0, -1, NaN]) {
      await assertRejects(() => store.compareAndSet("ttl", undefined, "", ttl), RangeError, "ttl");
    }
    await assertRejects(() => store.compareAndSet("ttl", undefined, "", "1"), TypeError, "ttl");
    assertEquals(await store.get("ttl"), undefined);
  },

  async "keeps odd and long keys apart"(store) {
    const long = "k".repeat(100_000);
    const keys = [...ODD_TEXTS, ...["a", "b", "\ud800", "\ud801"].map((end) => long + end)];
    for (const [index, key] of keys.entries()) {
      assert(await store.compareAndSet(key, undefined, String(index)), `key ${index}`);
    }
    for (const [index, key] of keys.entries()) {
      assertEquals(await store.get(key), String(index));
      assert(await store.compareAndSet(key, String(index), undefined));
    }
  },

  async "gives odd values back as they were"(store) {
    let previous;
    for (const value of ODD_TEXTS) {
      assert(await store.compareAndSet("odd", previous, value));
      assertEquals(previous = await store.get("odd"), value);
    }
  },

  async "lets exactly one of many writers win"(store) {
    const won = await Promise.all(times(20, (n) => store.compareAndSet("race", undefined, `${n}`)));
    assertEquals(won.filter(Boolean).length, 1);
    assertEquals(await store.get("race"), String(won.indexOf(true)));
  },

  async "does not take a rewrite of the same value for a change"(store) {
    await store.compareAndSet("same", undefined, "held");
    const renewals = times(10, () => store.compareAndSet("same", "held", "held", 60_000));
    assertEquals(await Promise.all(renewals), times(10, () => true));
  },

  async "holds a large value, and refuses one beyond its limit"(store, { size }) {
    // One character beyond Latin-1 doubles the size of a string in V8's serialization.
    const value = "€" + "x".repeat(size.bytes - 3);
    assert(await store.compareAndSet("size", undefined, value));
    if (size.isLimit) {
      await assertRejects(
        () => store.compareAndSet("size", value, `${value}x`),
        RangeError,
        "limit",
      );
    }
    assert(await store.get("size") === value);
    assert(await store.compareAndSet("size", value, undefined));
  },
};

for (const engine of engines) {
  testWith(engine.needs ?? [], `${engine.name} conforms`, async (t) => {
    await using stack = new AsyncDisposableStack();
    const { store, incrementElsewhere } = await engine.open(stack);
    for (const [name, rule] of Object.entries(rules)) await t.step(name, () => rule(store, engine));
    if (!incrementElsewhere) return;
    await t.step("loses no write among contenders that share only the engine", async () => {
      const written = await Promise.all(times(CONTENDERS, () => incrementElsewhere("count", 30)));
      assertEquals(written.flat().sort((a, b) => a - b), times(CONTENDERS * 30, (n) => n + 1));
      assertEquals(await store.get("count"), String(CONTENDERS * 30));
    });
  });
}
