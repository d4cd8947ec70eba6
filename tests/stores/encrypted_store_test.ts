import {
  assert,
  assertEquals,
  assertFalse,
  assertNotEquals,
  assertRejects,
  assertThrows,
} from "@std/assert";
import { MemoryStore } from "@steadfetch/http";
import { EncryptedStore } from "@steadfetch/http/stores";
import fixture from "../fixtures/encrypted_value_v1.json" with { type: "json" };

const OLD = "the old secret of this test";
const NEW = "the new secret of this test";

async function holding(key: string, stored: string) {
  const inner = new MemoryStore();
  await inner.compareAndSet(key, undefined, stored);
  return inner;
}

/** Asserts that `stored` is an error to read, to replace and to delete, and stays as it is. */
async function assertUntouchable(key: string, stored: string, secret: string, message: string) {
  const inner = await holding(key, stored);
  const store = new EncryptedStore(inner, [secret]);
  const error = await assertRejects(() => store.get(key), Error, message);
  for (const text of [secret, fixture.value]) assertFalse(Deno.inspect(error).includes(text));
  await assertRejects(() => store.compareAndSet(key, undefined, "new"), Error, message);
  await assertRejects(() => store.compareAndSet(key, fixture.value, undefined), Error, message);
  assertEquals(await inner.get(key), stored);
}

Deno.test("EncryptedStore opens a value of format 1, with a secret as text or bytes", async () => {
  const inner = await holding(fixture.key, fixture.stored);
  for (const secrets of [fixture.secret, [new TextEncoder().encode(fixture.secret)]]) {
    assertEquals(await new EncryptedStore(inner, secrets).get(fixture.key), fixture.value);
  }
});

Deno.test("EncryptedStore hides a value, and never stores it the same way twice", async () => {
  const inner = new MemoryStore();
  const store = new EncryptedStore(inner, [NEW]);
  await store.compareAndSet("key", undefined, "a refresh token");
  const first = await inner.get("key");
  assertFalse(atob(first.split(":")[2]).includes("token"));
  await store.compareAndSet("key", "a refresh token", "a refresh token");
  assertNotEquals(await inner.get("key"), first);
});

Deno.test("EncryptedStore reads with any secret, and writes with the first", async () => {
  const inner = new MemoryStore();
  await new EncryptedStore(inner, [OLD]).compareAndSet("key", undefined, "one");
  assert(await new EncryptedStore(inner, [NEW, OLD]).compareAndSet("key", "one", "two"));
  assertEquals(await new EncryptedStore(inner, [NEW]).get("key"), "two");
  await assertRejects(() => new EncryptedStore(inner, [OLD]).get("key"));
});

Deno.test("EncryptedStore overwrites nothing that it cannot decrypt", async () => {
  const { key, stored, secret, value } = fixture;
  await assertUntouchable(key, stored, NEW, '"secrets"');
  await assertUntouchable("another user's key", stored, secret, "another key");
  await assertUntouchable(key, stored.replace(":1:", ":2:"), secret, "newer release");
  await assertUntouchable(key, value, secret, "not written through");
  await assertUntouchable(key, `${stored}!`, secret, "damaged");
  await assertUntouchable(key, "encrypted:1:", secret, "altered");
  const bytes = Uint8Array.fromBase64(stored.split(":")[2]);
  for (const index of bytes.keys()) {
    const altered = bytes.with(index, bytes[index] ^ 1).toBase64();
    await assertUntouchable(key, `encrypted:1:${altered}`, secret, "altered");
  }
});

Deno.test("EncryptedStore gives up on a store that refuses every write", async () => {
  const inner = { get: () => Promise.resolve(), compareAndSet: () => Promise.resolve(false) };
  const store = new EncryptedStore(inner, [NEW]);
  await assertRejects(() => store.compareAndSet("key", undefined, "one"), Error, "refused");
});

Deno.test("EncryptedStore refuses bad options", () => {
  const inner = new MemoryStore();
  assertThrows(() => new EncryptedStore(new Map(), [NEW]), TypeError, '"store"');
  assertThrows(() => new EncryptedStore(inner, undefined), TypeError, '"secrets"');
  assertThrows(() => new EncryptedStore(inner, [NEW, undefined]), TypeError, '"secrets[1]"');
  assertThrows(() => new EncryptedStore(inner, []), RangeError, '"secrets"');
  assertThrows(() => new EncryptedStore(inner, ["fifteen letters"]), RangeError, '"secrets[0]"');
});
