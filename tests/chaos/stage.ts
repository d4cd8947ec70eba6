/** What the parts of one random run share: chance, the clock, a log and the faults found. */
import { Random } from "../support/random.ts";

export class Stage {
  readonly random: Random;
  readonly faults: string[] = [];
  readonly log: string[] = [];
  /** The timers that the client holds. The stage's own are not among them. */
  readonly timers = new Set<unknown>();
  /** Whether all has gone back to working. */
  isCalm = false;
  /** Runs wherever the client hands control to its user, so that something can happen just then. */
  onMoment = () => {};
  readonly #start = Date.now();
  readonly #original = { setTimeout, clearTimeout, random: Math.random };

  /** Must be made, and disposed of, under fake time. */
  constructor(seed: number, readonly seen: Set<string>) {
    const { setTimeout, clearTimeout } = this.#original;
    this.random = new Random(seed);
    Math.random = new Random(~seed).next;
    Object.assign(globalThis, {
      setTimeout: (callback: () => void, delay: number) => {
        const id = setTimeout(() => (this.timers.delete(id), callback()), delay);
        this.timers.add(id);
        return id;
      },
      clearTimeout: (id: number) => (this.timers.delete(id), clearTimeout(id)),
    });
  }

  get now(): number {
    return Date.now() - this.#start;
  }

  note(text: string): void {
    this.log.push(`${String(this.now).padStart(7)} ${text}`);
  }

  check(holds: unknown, fault: string): void {
    if (holds) return;
    this.faults.push(fault);
    this.note(`FAULT: ${fault}`);
  }

  /** Every secret of a run has this word in it. */
  checkDiscreet(value: unknown, what: string): void {
    const shown = Deno.inspect(value, { depth: 8, strAbbreviateSize: Infinity }) +
      JSON.stringify(value);
    this.check(!shown.includes("SECRET"), `a secret shows in ${what}`);
  }

  /** One of the keys of `weights`. */
  draw<T extends string>(weights: Record<T, number>): T {
    const entries = Object.entries(weights) as [T, number][];
    let left = this.random.next() * entries.reduce((sum, [, weight]) => sum + weight, 0);
    return entries.find(([, weight]) => (left -= weight) < 0)![0];
  }

  /** Scales each weight, often to zero: a run with few kinds of trouble gets deep into them. */
  skew<T extends string>(weights: Record<T, number>): Record<T, number> {
    const scale = ([name, weight]: [string, unknown], index: number) => [
      name,
      (weight as number) * (index === 0 ? 1 : this.random.pick([0, 0, 1, 1, 5])),
    ];
    return Object.fromEntries(Object.entries(weights).map(scale));
  }

  /** One of `choices` with `probability`, else `undefined`. */
  maybe<T>(probability: number, ...choices: T[]): T | undefined {
    return this.random.chance(probability) ? this.random.pick(choices) : undefined;
  }

  /** Waits for `ms`, or until `signal` aborts. Zero is a few promise callbacks. */
  async wait(ms: number, signal?: AbortSignal): Promise<void> {
    const { setTimeout, clearTimeout } = this.#original;
    if (ms === 0) { for (let turns = this.random.integer(0, 12); turns > 0; turns--) await 0; }
    if (ms === 0 || signal?.aborted) return;
    await new Promise<void>((resolve) => {
      const id = ms < Infinity ? setTimeout(resolve, ms) : undefined;
      signal?.addEventListener("abort", () => (clearTimeout(id), resolve()), { once: true });
    });
  }

  /** A short wait. The values are round, so that things often happen at the same instant. */
  dawdle(signal?: AbortSignal): Promise<void> {
    return this.wait(this.random.pick([0, 0, 0, 10, 10, 50, 100, 500]), signal);
  }

  [Symbol.dispose](): void {
    const { random, ...timers } = this.#original;
    Object.assign(globalThis, timers);
    Math.random = random;
  }
}
