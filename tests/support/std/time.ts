/**
 * Stands in for `@std/testing/time` where JSR cannot be reached. Like the original it fakes `Date`,
 * timeouts, intervals and `AbortSignal.timeout`, and leaves `performance.now` and microtasks alone.
 */
import FakeTimers from "@sinonjs/fake-timers";

const { Date, setTimeout, clearTimeout, setInterval, clearInterval } = globalThis;
const real = { Date, setTimeout, clearTimeout, setInterval, clearInterval };
const realSignalTimeout = AbortSignal.timeout;

/** Fakes the clock from construction until `restore()` or disposal. */
export class FakeTime {
  readonly start: number;
  #clock;
  #timers = new Set<number>();

  constructor(start?: number | string | Date | null) {
    if (globalThis.Date !== Date) throw new Error("Time is already faked");
    this.start = new Date(start ?? Date.now()).getTime();
    this.#clock = FakeTimers.createClock(this.start);
    const now = () => this.now;
    const clear = (id: number) => void (this.#timers.delete(id) && this.#clock.clearTimeout(id));
    Object.assign(globalThis, {
      Date: new Proxy(Date, {
        construct: (_, args) => Reflect.construct(Date, args.length > 0 ? args : [now()]),
        get: (_, key) => key === "now" ? now : Reflect.get(Date, key),
      }),
      setTimeout: this.#scheduler("setTimeout", 0),
      setInterval: this.#scheduler("setInterval", 1),
      clearTimeout: clear,
      clearInterval: clear,
    });
    AbortSignal.timeout = (ms) => {
      const controller = new AbortController();
      const reason = new DOMException("Signal timed out.", "TimeoutError");
      globalThis.setTimeout(() => controller.abort(reason), ms);
      return controller.signal;
    };
  }

  #scheduler(method: "setTimeout" | "setInterval", shortest: number) {
    return (callback: (...args: unknown[]) => void, ms = 0, ...args: unknown[]) => {
      const fire = () => {
        if (method === "setTimeout") this.#timers.delete(id);
        callback(...args);
      };
      // Sinon adds 1 ms to a zero delay that is set from inside a timer; @std does not.
      Object.assign(this.#clock, { duringTick: false });
      const id = Number(this.#clock[method](fire, Math.max(shortest, Math.floor(ms))));
      this.#timers.add(id);
      return id;
    };
  }

  get now(): number {
    return this.#clock.now;
  }

  /** Waits in real time. */
  delay(ms: number): Promise<void> {
    return new Promise((resolve) => setTimeout(resolve, ms));
  }

  runMicrotasks(): Promise<void> {
    return this.delay(0);
  }

  tick(ms = 0): void {
    if (ms < 0) throw new RangeError("Time cannot go back");
    this.#clock.tick(ms);
  }

  /** Runs microtasks once, before the timers: not between them and not after them. */
  async tickAsync(ms = 0): Promise<void> {
    await this.runMicrotasks();
    this.tick(ms);
  }

  /** Moves to the next timer and fires all that are due then. False when there is none. */
  next(): boolean {
    if (this.#timers.size === 0) return false;
    this.#clock.next();
    this.#clock.tick(0);
    return true;
  }

  restore(): void {
    if (globalThis.Date === Date) throw new Error("Time is already restored");
    Object.assign(globalThis, real);
    AbortSignal.timeout = realSignalTimeout;
  }

  [Symbol.dispose](): void {
    this.restore();
  }
}
