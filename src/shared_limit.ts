import type { Applicant } from "./admission.ts";
import { formatLimitRecord, parseLimitRecord } from "./limit_record.ts";
import { inWorkers, keepAlive } from "./runtime.ts";
import type { Store } from "./store.ts";

/** How often a busy endpoint reads the store, and how much time a run of slots covers. */
const PERIOD = 100;
/** A store that takes longer than this is hanging. It is tried again after as long. */
const PATIENCE = 1000;
/** A slot that is missed by more than this is lost, since it would crowd the next process. */
const TOLERANCE = 30;
const MAX_TRIES = 8;
const MAX_RUN = 10_000;

/** The slots that an endpoint wants. */
export interface Demand {
  /** How many calls are ready to go. */
  calls: number;
  /** The time between slots; zero where no rate is set. */
  interval: number;
  /** How many slots may be saved up. */
  burst: number;
}

/** One endpoint's share of a limit that a fleet keeps in a store: its slots, and all the pauses. */
export class SharedLimit {
  /** The pauses that the store held when it was last read. */
  pauses: Record<string, number> = {};
  readonly #store: Store;
  readonly #key: string;
  readonly #onChange: () => void;
  #slots: number[] = [];
  #lastRun = 0;
  #lastRunEnds = 0;
  /** Pauses to write. A zero lifts them all. */
  #news = new Map<string, number>();
  #readAt = -Infinity;
  #visit?: { since: number; by: Applicant | undefined } | undefined;
  #failedAt?: number | undefined;

  /** `onChange` runs whenever a visit to the store has ended. */
  constructor(store: Store, endpoint: string, onChange: () => void) {
    this.#store = store;
    this.#key = `steadfetch:limit:${endpoint}`;
    this.#onChange = onChange;
  }

  /** How long until the next call may go or should call {@linkcode attend}. */
  wait(now: number, isPaced: boolean): number {
    if (this.#failedAt !== undefined) return 0;
    this.#dropMissed(now);
    const untilSlot = isPaced ? (this.#slots[0] ?? -Infinity) - now : 0;
    if (untilSlot > PERIOD) return untilSlot - PERIOD;
    if (untilSlot > -Infinity && now - this.#readAt <= 2 * PERIOD) return untilSlot;
    return Math.max(1, this.#visit ? this.#visit.since + PATIENCE - now : 0);
  }

  /** Spends a slot. */
  take(): void {
    this.#slots.shift();
  }

  /** Visits the store if the slots or the pauses call for it. The visit is `by`'s own I/O. */
  attend(now: number, demand: Demand, by: Applicant): void {
    const visit = this.#visit;
    if (visit?.by && inWorkers && !visit.by.waitUntil && !visit.by.alive) this.#visit = undefined;
    else if (visit && now - visit.since >= PATIENCE) {
      this.#fail(new Error(`The limiter's "store" gave no answer in ${PATIENCE} ms`), by);
    }
    if (this.#visit || demand.calls === 0) return;
    if (this.#failedAt !== undefined) {
      if (now - this.#failedAt >= PATIENCE) this.#start(by);
      return;
    }
    this.#dropMissed(now);
    const size = this.#runSize(now, demand);
    const isNear = (this.#slots[0] ?? now) - now <= PERIOD;
    if (size > 0) this.#start(by, { ...demand, calls: size });
    else if (isNear && now - this.#readAt >= PERIOD) this.#start(by);
  }

  /** Tells the fleet of a pause; one that ends at zero lifts them all. */
  publish(name: string, until: number, by?: Applicant): void {
    if (until === 0) {
      this.#news.clear();
      this.pauses = {};
    }
    this.#news.set(name, until);
    if (!this.#visit && this.#failedAt === undefined) this.#start(by);
  }

  #dropMissed(now: number): void {
    // One is kept through a visit, or a slow store would make a call miss every slot in turn.
    while (this.#slots.length > (this.#visit ? 1 : 0) && this.#slots[0]! < now - TOLERANCE) {
      this.#slots.shift();
      this.#lastRun = 0;
    }
  }

  #runSize(now: number, { calls, interval, burst }: Demand): number {
    const lacking = calls - this.#slots.length;
    if (!interval || lacking <= 0 || (this.#slots.at(-1) ?? now) - now > PERIOD / 2) return 0;
    // Callers that come one after another show their demand only by using up each run.
    const streak = now - this.#lastRunEnds < TOLERANCE ? this.#lastRun * 2 : 0;
    const longest = Math.min(MAX_RUN, Math.ceil(PERIOD / interval));
    return Math.max(Math.min(longest, Math.max(lacking, streak)), Math.min(lacking, burst));
  }

  #start(by: Applicant | undefined, demand?: Demand): void {
    const visit = this.#visit = { since: Date.now(), by };
    const work = this.#exchange(demand).then(() => {
      if (this.#visit !== visit) return;
      this.#visit = this.#failedAt = undefined;
      if (this.#news.size > 0) this.#start(by);
    }, (error: unknown) => {
      if (this.#visit === visit) this.#fail(error, by);
    });
    keepAlive(by?.waitUntil, work.then(this.#onChange));
  }

  #fail(error: unknown, by: Applicant | undefined): void {
    this.#visit = undefined;
    this.#failedAt = Date.now();
    this.#slots = [];
    by?.reportStoreFailure(error);
  }

  /** Reads the record, and writes the news and a reservation into it. */
  async #exchange(demand: Demand | undefined): Promise<void> {
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const stored = await this.#store.get(this.#key);
      const record = parseLimitRecord(stored);
      const now = Date.now();
      const news = [...this.#news];
      for (const [name, until] of news) {
        if (until === 0) record.pauses = {};
        else record.pauses[name] = Math.max(record.pauses[name] ?? 0, until);
      }
      this.pauses = record.pauses;
      this.#readAt = now;
      if (!demand && news.length === 0) return;
      const { calls = 0, interval = 0, burst = 1 } = demand ?? {};
      const first = Math.max(record.next, now - (burst - 1) * interval);
      if (demand) record.next = first + calls * interval;
      const { text, ttl } = formatLimitRecord(record, now);
      if (!await this.#store.compareAndSet(this.#key, stored, text, ttl)) continue;
      for (const [name, until] of news) if (this.#news.get(name) === until) this.#news.delete(name);
      return this.#keep(first, calls, interval);
    }
    if (this.#news.size > 0) throw new Error(`The limiter's "store" refused ${MAX_TRIES} writes`);
  }

  #keep(first: number, count: number, interval: number): void {
    const now = this.#readAt = Date.now();
    this.#dropMissed(now);
    if (count === 0) return;
    for (let index = 0; index < count; index++) this.#slots.push(first + index * interval);
    this.#slots = this.#slots.map((slot) => Math.max(slot, now)).sort((one, other) => one - other);
    this.#lastRun = count;
    this.#lastRunEnds = this.#slots.at(-1)! + interval;
  }
}
