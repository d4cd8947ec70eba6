import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { delay } from "@std/async";
import { NetworkError, TimeoutError } from "@steadfetch/http";
import { HttpCache } from "@steadfetch/http/cache";
import { counting, setUp, stale } from "./support.ts";

for (const hasCache of [false, true]) {
  const name = hasCache ? "with a cache" : "without a cache";
  const offline = (it) => {
    const factory = it.service.createFactory({ cache: hasCache ? new HttpCache() : undefined });
    factory.offline = true;
    return [factory, factory.createLoader()];
  };

  Deno.test(`an offline factory sends nothing, and others go on (${name})`, async () => {
    await using it = setUp(counting(), { retry: 3 });
    const [factory, loader] = offline(it);
    for (const method of ["GET", "POST"]) {
      const error = await assertRejects(() => loader.fetch("/", { method }), NetworkError);
      assertEquals([error.code, error.mayHaveBeenSent], ["offline", false]);
    }
    assertEquals(await it.text(), "1");
    assertThrows(() => factory.offline = "no", TypeError, '"offline"');
    factory.offline = false;
    assertEquals(await loader.get("/").text(), "2");
  });

  Deno.test(`waitForNetwork waits until the factory stays online (${name})`, async () => {
    await using it = setUp(counting(), { waitForNetwork: true });
    const [factory, loader] = offline(it);
    const calls = Promise.all([loader.get("/").text(), loader.post("/write").text()]);
    await delay(5);
    factory.offline = false;
    factory.offline = true;
    await delay(20);
    assertEquals(it.server.requests.length, 0);
    factory.offline = false;
    assertEquals((await calls).sort(), ["1", "2"]);
  });

  Deno.test(`waitForNetwork ends at the deadline, or with the loader (${name})`, async () => {
    await using it = setUp(counting(), { waitForNetwork: true });
    const [factory, loader] = offline(it);
    const error = await assertRejects(() => loader.fetch("/", { timeout: 10 }), TimeoutError);
    assertEquals(error.mayHaveBeenSent, false);
    const call = loader.fetch("/");
    loader.close(new Error("Gone"));
    await assertRejects(() => call, Error, "Gone");
    factory.offline = false;
    assertEquals(await it.text(), "1");
  });

  Deno.test(`going offline stops the retries of a call (${name})`, async () => {
    await using it = setUp(() => (factory.offline = true) && 503);
    const [factory, loader] = offline(it);
    factory.offline = false;
    const retry = { limit: 3, backoff: { initial: 1 } };
    const error = await assertRejects(() => loader.fetch("/", { retry }), NetworkError);
    assertEquals([error.code, it.server.requests.length], ["offline", 1]);
  });
}

Deno.test("offline, what is stored is served however stale, without waiting", async () => {
  const strict = stale("must-revalidate, no-cache");
  for (const headers of [{}, strict, stale("stale-while-revalidate=500")]) {
    await using it = setUp(counting(headers));
    await it.text();
    it.factory.offline = true;
    assertEquals([await it.text(), await it.text("/", { waitForNetwork: true })], ["1", "1"]);
    await assertRejects(() => it.text("/", { cache: "no-store" }), NetworkError);
    await assertRejects(() => it.text("/", { method: "PUT" }), NetworkError);
    assertEquals([await it.text(), it.server.requests.length], ["1", 1]);
  }
});

Deno.test("a revalidation that finds itself offline gives what is stored", async () => {
  await using it = setUp([counting(stale()), () => (it.factory.offline = true) && 503]);
  await it.text();
  assertEquals(await it.text("/", { retry: { limit: 1, backoff: { initial: 1 } } }), "1");
});
