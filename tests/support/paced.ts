/** A loader over an in-memory transport that records when each request left, for fake time. */
import { createLoader, RateLimiter } from "@steadfetch/http";

export const API = "https://api.test";

export function reply(status: number, headers: Record<string, string> | string[][] = {}) {
  return new Response(null, { status, headers });
}

/** `answer(index, url, init)` gives each response; by default, or on `undefined`, a 200. */
export function paced(limiterOptions = {}, answer = (..._) => undefined, options = {}) {
  const start = Date.now();
  const sent = [];
  const rateLimiter = new RateLimiter(limiterOptions);
  const loader = createLoader({
    baseUrl: API,
    rateLimiter,
    retry: { backoff: { initial: 100, jitter: 0 } },
    async fetch(url, init) {
      const index = sent.push({ at: Date.now() - start, path: new URL(url).pathname }) - 1;
      return await answer(index, url, init) ?? reply(200);
    },
    ...options,
  });
  return {
    loader,
    rateLimiter,
    sent,
    times: () => sent.map(({ at }) => at),
    /** Makes `count` calls at once, and gives each one's status or error. */
    batch: (count: number, path = "/items", init = {}, through = loader) =>
      Promise.all(
        Array.from({ length: count }, (_, index) =>
          through.fetch(`${path}/${index}`, init).then(({ status }) =>
            status, (error) => error)),
      ),
  };
}

export function sleep(ms: number) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** The most of `times`, which are in order, that lie within any one second. */
export function busiestSecond(times: number[]): number {
  let first = 0;
  return times.reduce((most, time, index) => {
    while (times[first] <= time - 1000) first++;
    return Math.max(most, index - first + 1);
  }, 0);
}
