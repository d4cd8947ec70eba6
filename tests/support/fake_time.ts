/**
 * Drives code under `FakeTime`, whose own `tickAsync` runs no promise callbacks between timers.
 * Use these with an in-memory transport: the clock waits for WebCrypto, but not for sockets or disks.
 *
 * ```ts ignore
 * using time = new FakeTime();
 * const user = await settle(time, loader.get("/me").json());
 * assertEquals(time.now - time.start, 2000);
 * ```
 */
import { setImmediate } from "node:timers/promises";
import type { FakeTime } from "@std/testing/time";

// WebCrypto works on another thread. Unwatched, it would race the clock, and lose on a busy machine.
const computing = new Set<Promise<unknown>>();
for (const name of ["digest", "importKey", "deriveKey", "sign", "encrypt", "decrypt"]) {
  const original = SubtleCrypto.prototype[name];
  SubtleCrypto.prototype[name] = function (...args) {
    const work = original.apply(this, args).finally(() => computing.delete(work));
    computing.add(work);
    return work;
  };
}

/** Lets pending promise callbacks, stream work and WebCrypto run, without moving the clock. */
export async function flush(): Promise<void> {
  for (await setImmediate(); computing.size > 0; await setImmediate()) {
    await Promise.allSettled(computing);
  }
}

/**
 * Fires timers one instant after another until `promise` settles, and gives its outcome. Throws
 * when it is still pending after a fake day, or after five real seconds with no timer to fire.
 */
export async function settle<T>(time: FakeTime, promise: PromiseLike<T>): Promise<T> {
  const outcome = Promise.resolve(promise);
  let settled = false;
  outcome.then(() => settled = true, () => settled = true);
  const giveUpAt = time.now + 86_400_000;
  let lastFired = performance.now();
  for (await flush(); !settled; await flush()) {
    if (time.now > giveUpAt) throw new Error("Still pending after a day of fake time");
    if (time.next()) lastFired = performance.now();
    else if (performance.now() - lastFired < 5000) await time.delay(1);
    else throw new Error("Hung: still pending, and no timer is left to fire");
  }
  return outcome;
}

/** Moves the clock on by exactly `ms`, letting the work that each timer starts run on time. */
export function advance(time: FakeTime, ms: number): Promise<void> {
  return settle(time, new Promise((resolve) => setTimeout(resolve, ms)));
}
