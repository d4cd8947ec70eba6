import type { Store } from "@steadfetch/http";

export const SECRET = "a secret for tests and nothing else";

/** Adds one to a counter `times` times, and gives the numbers that it believes it has written. */
export async function increment(store: Store, key: string, times: number): Promise<number[]> {
  const written: number[] = [];
  while (written.length < times) {
    const value = await store.get(key);
    const next = Number(value ?? 0) + 1;
    if (await store.compareAndSet(key, value, String(next))) written.push(next);
  }
  return written;
}

export const CONTENDERS = 3;

/** Like `increment`, but begins only when all contenders have started, so that they do contend. */
export async function incrementTogether(store: Store, key: string, times: number) {
  await increment(store, `${key} started`, 1);
  while (Number(await store.get(`${key} started`)) < CONTENDERS) {
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  return await increment(store, key, times);
}
