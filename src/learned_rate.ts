import { type Curve, doublings, planCurve, rateOn, SLOW_START } from "./rate_curve.ts";

/** Successes that came from `at` on, until the next batch. */
interface Batch {
  at: number;
  count: number;
}

/** The requests between two pauses. */
interface Run {
  batches: Batch[];
  /** When it was last refused, and the rate that it had then. */
  endedAt: number;
  rate: number;
  /** How long it was followed by pauses. */
  pause: number;
}

const BATCH_TIME = 50;
const MAX_BATCHES = 32;
const SHORTEST_PAUSE = 10;
/** A limit is taken to be gone when the rate has doubled this often without a refusal. */
const DOUBLINGS_TO_FORGET = 3;

/** The rate that a server has shown it accepts, from the successes that came before each pause. */
export class LearnedRate {
  #batches: Batch[] = [];
  #refusedAt = 0;
  #lastRun?: Run | undefined;
  #successes = 0;
  #curve?: Curve | undefined;
  #resumedAt = 0;

  /** Whether the current run has had a success. */
  get hasProgress(): boolean {
    return this.#batches.length > 0;
  }

  /** The rate per ms; `Infinity` when none is in force. */
  rate(now: number): number {
    return this.#curve ? rateOn(this.#curve, Math.max(0, now - this.#resumedAt)) : Infinity;
  }

  /** Counts a request that the server took. */
  succeed(now: number): void {
    const batches = this.#batches;
    const last = batches[batches.length - 1];
    if (last && now - last.at < BATCH_TIME) last.count++;
    else if (batches.push({ at: now, count: 1 }) > MAX_BATCHES) {
      // Merging the older half in pairs keeps the recent past sharp, and the memory bounded.
      for (let index = 0; index < MAX_BATCHES / 4; index++) {
        batches[index]!.count += batches.splice(index + 1, 1)[0]!.count;
      }
    }
  }

  /** Notes a refusal. The rate is planned only at the end of the pause, when all answers are in. */
  refuse(now: number): void {
    this.#refusedAt = now;
  }

  /** Plans the rate from `at` on, which is when the pause ended. */
  resume(at: number): void {
    if (this.hasProgress) {
      const endedAt = this.#refusedAt;
      this.#lastRun = { batches: this.#batches, endedAt, rate: this.rate(endedAt), pause: 0 };
      for (const { count } of this.#batches) this.#successes += count;
      this.#batches = [];
    }
    // A run with no success shows only that the pause before it was too short.
    if (this.#lastRun) this.#lastRun.pause += Math.max(SHORTEST_PAUSE, at - this.#refusedAt);
    this.#curve = (this.#lastRun && this.#plan(this.#lastRun)) ?? SLOW_START;
    this.#resumedAt = at;
  }

  /** Forgets a limit that has not shown for long, and tells whether none is in force. */
  expire(now: number): boolean {
    if (!this.#curve) return true;
    if (doublings(this.#curve, now - this.#resumedAt) < DOUBLINGS_TO_FORGET) return false;
    this.#curve = this.#lastRun = undefined;
    this.#successes = 0;
    return true;
  }

  // The best stretch that ends at the refusal counts, so a quiet hour before a burst does not.
  #plan({ batches, endedAt, rate, pause }: Run): Curve | undefined {
    let count = 0, low = 0, high = 0, isCount = false;
    for (const batch of [...batches].reverse()) {
      const span = Math.max(0, endedAt - batch.at);
      count += batch.count;
      low = Math.max(low, count / (span + pause));
      high = Math.max(high, count / Math.max(span, pause));
      isCount = span < pause;
    }
    if (high * pause < 0.5) return undefined;
    high = Math.min(high, rate);
    return planCurve({ low, high, isCount, pause, successes: this.#successes });
  }
}
