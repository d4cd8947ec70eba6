/** A batch of calls against a model of a rate-limited server, on fake time. */
import { FakeTime } from "@std/testing/time";
import { createLoader } from "@steadfetch/http";
import { settle } from "./fake_time.ts";
import { Random } from "./random.ts";

export interface World {
  kind: "fixed" | "sliding" | "bucket";
  perSecond: number;
  /** The window in ms; for a bucket, the time in which it fills. */
  window: number;
  /** What a refusal says: the true wait in whole seconds, always one second, or nothing. */
  says: "truth" | "one" | "nothing";
  latency: number;
  calls: number;
  /** How many calls are made at a time. */
  width: number;
  /** From `at` on, the limit is multiplied by `factor`. */
  change?: { at: number; factor: number };
  /** How far into a fixed window the run starts, from 0 to 1. */
  phase?: number;
  seed?: number;
}

/** Returns a gate that gives 0 if it takes a request at `now`, and else the true wait. */
function makeGate({ kind, perSecond, window, change, phase = 0 }: World) {
  const taken: number[] = [];
  let tokens = Infinity, filledAt = 0, start = 0;
  return (now: number): number => {
    const limit = perSecond * window / 1000 * (change && now >= change.at ? change.factor : 1);
    if (limit === Infinity) return 0;
    if (kind === "bucket") {
      tokens = Math.min(limit, tokens + (now - filledAt) * limit / window);
      filledAt = now;
      if (tokens < 1) return (1 - tokens) * window / limit;
      tokens--;
      return 0;
    }
    const opened = kind === "fixed" ? now - (now + phase * window) % window : now - window + 1;
    while (taken[start] < opened - 1e-6) start++;
    if (taken.length - start >= limit) {
      const freed = kind === "fixed" ? opened : taken[taken.length - Math.ceil(limit)];
      return Math.max(1, freed + window - now);
    }
    taken.push(now);
    return 0;
  };
}

/** The time that a client would take if it knew the limit, and were as wide as the real one. */
function shortestTime(world: World): number {
  const gate = makeGate(world);
  const ends: number[] = [];
  for (let now = 0; ends.length < world.calls;) {
    now = Math.max(now, ends[ends.length - world.width] ?? 0);
    if (gate(now + world.latency / 2) === 0) ends.push(now + world.latency);
    else now += 1;
  }
  return ends.at(-1)!;
}

/** Runs the batch with default options. */
export async function simulate(world: World) {
  using time = new FakeTime(1_700_000_000_000);
  const random = new Random(world.seed ?? 1);
  const gate = makeGate(world);
  const travel = () =>
    new Promise((resolve) => setTimeout(resolve, world.latency * (0.45 + random.next() / 10)));
  let sends = 0, laterRefusals = 0, firstRefusalAt = Infinity;
  const loader = createLoader({
    retry: { backoff: { random: random.next } },
    async fetch() {
      const sentAt = Date.now();
      sends++;
      await travel();
      const wait = gate(Date.now() - time.start);
      await travel();
      if (wait === 0) return new Response(null, { status: 204 });
      firstRefusalAt = Math.min(firstRefusalAt, Date.now());
      if (sentAt > firstRefusalAt) laterRefusals++;
      const seconds = world.says === "truth" ? Math.ceil(wait / 1000) : 1;
      const headers = world.says === "nothing" ? {} : { "retry-after": `${seconds}` };
      return new Response(null, { status: 429, headers });
    },
  });

  let left = world.calls, lost = 0;
  async function work() {
    while (left-- > 0) await loader.get("https://api.test/items").catch(() => lost++);
  }
  await settle(time, Promise.all(Array.from({ length: world.width }, work)));
  return {
    lost,
    time: time.now - time.start,
    sendsPerCall: sends / world.calls,
    /** Refusals of requests that were sent after the first had come, for each call. */
    laterRefusals: laterRefusals / world.calls,
    /** The time taken, over the shortest possible. */
    stretch: (time.now - time.start) / shortestTime(world),
  };
}
