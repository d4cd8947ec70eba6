/** One random run: a service of random make, calls, disruptions, and a look at what is left. */
import * as http from "@steadfetch/http";
import { HttpCache } from "@steadfetch/http/cache";
import { assert } from "@std/assert";
import { FakeTime } from "@std/testing/time";
import { flush } from "../support/fake_time.ts";
import { Errand, Switch, Trip, type User, type View } from "./errand.ts";
import { BACKUP, ENDPOINTS, HOME, type Limits, Network } from "./network.ts";
import { Stage } from "./stage.ts";

const DAY = 86_400_000;

/** A store that is slow, fails, hangs and loses races. */
function unreliableStore(stage: Stage): http.Store {
  const store = new http.MemoryStore();
  const fates = stage.skew({ works: 10, fails: 1, hangs: 0.3, loses: 1 });
  async function suffer() {
    const fate = stage.isCalm ? "works" : stage.draw(fates);
    await stage.wait(fate === "hangs" ? Infinity : stage.random.pick([0, 0, 10, 50]));
    if (fate === "fails") throw new Error("The store is down");
    return fate;
  }
  return {
    get: (key) => suffer().then(() => store.get(key)),
    compareAndSet: async (...args) => await suffer() === "works" && store.compareAndSet(...args),
  };
}

/** A `BearerAuthorizer`, or one of the user's own that takes its time and reads bodies. */
function unreliableAuthorizer(stage: Stage, user: string): http.Authorizer {
  const fates = stage.skew({ quick: 6, slow: 2, fails: 1, hangs: 0.5 });
  let count = 0;
  const ponder = async (response?: Response) => {
    stage.onMoment();
    if (stage.random.chance(0.5)) await response?.text();
    await stage.dawdle();
  };
  if (stage.random.chance(0.25)) {
    return {
      matches: ({ origin }) => origin === HOME,
      authorize: ({ url }) => ponder().then(() => url.searchParams.set("by", `SECRET-${user}`)),
      isRefusal: (response) => ponder(response).then(() => response.status === 401),
      recover: (_, response) => ponder(response).then(() => true),
    };
  }
  return new http.BearerAuthorizer({
    origins: [HOME],
    async getToken() {
      const fate = stage.isCalm ? "quick" : stage.draw(fates);
      stage.note(`${user} asks for a token: ${fate}`);
      stage.onMoment();
      await stage.wait({ quick: 0, slow: 3000, fails: 100, hangs: 100_000 }[fate]);
      if (fate === "fails") throw new Error("The provider is down");
      const expiresAt = stage.maybe(0.3, Date.now() + 100, Date.now() + 5000);
      return { token: `SECRET-${user}-token-${++count}`, expiresAt };
    },
  });
}

class Run {
  readonly #stage: Stage;
  readonly #limits: Limits;
  readonly #network: Network;
  readonly #limiter: http.RateLimiter;
  readonly #service: http.Service;
  readonly #cache: HttpCache | undefined;
  readonly #isMetered: boolean;
  readonly #views: View[] = [];
  readonly #trips: Trip[] = [];
  readonly #reports: http.Consumption[] = [];
  readonly #offlineSince = new Map<User, number>();
  readonly #disruptions;
  #announced = 0;
  #isClosed = false;

  constructor(stage: Stage) {
    const { random } = this.#stage = stage;
    const limits = this.#limits = {
      requestsPerSecond: stage.maybe(0.4, 1, 2, 10),
      burst: stage.maybe(0.3, 3),
      concurrency: stage.maybe(0.5, 1, 2, 3),
    };
    const store = stage.maybe(0.25, unreliableStore(stage));
    const resolver = stage.maybe(0.5, new http.Resolver({ addresses: { [HOME]: [HOME, BACKUP] } }));
    this.#network = new Network(stage, limits);
    this.#limiter = new http.RateLimiter({ ...limits, store, maxQueue: stage.maybe(0.1, 3) });
    this.#cache = stage.maybe(
      0.5,
      new HttpCache({ store: stage.maybe(0.3, unreliableStore(stage)) }),
      new HttpCache({ maxBytes: stage.maybe(0.5, 2000) }),
    );
    this.#service = new http.Service({
      fetch: this.#network.fetch,
      rateLimiter: this.#limiter,
      resolver,
      onEvent: stage.maybe(0.5, (event: http.CallEvent) => {
        stage.note(`event ${event.type}`);
        if (event.type === "attempt") this.#announced++;
        stage.seen.add(`${event.type} event`);
        if ("error" in event) stage.checkDiscreet(event, "an event");
        this.#observe();
      }),
    });
    this.#isMetered = random.chance(0.6);
    if (this.#isMetered) {
      this.#service.addConsumptionObserver((report) => {
        this.#reports.push(report);
        (report.context as () => Trip)().reports.push(report);
        this.#observe();
      });
    }
    for (const name of ["ann", "bob"].slice(random.integer(0, 1))) this.#addUser(name, 2);
    this.#disruptions = stage.skew({
      cancel: 4,
      signal: 3,
      cancelAll: 1,
      closeLoader: 0.5,
      closeFactory: 0.2,
      closeService: 0.1,
      offline: 1,
      pause: 1,
      clearToken: 0.5,
    });
    const unrest = random.pick([0, 0.01, 0.05]);
    stage.onMoment = () => {
      if (stage.isCalm || !random.chance(unrest)) return;
      if (random.chance(0.3)) this.#disrupt();
      else stage.wait(0).then(() => this.#disrupt());
    };
    const parts = { store, resolver, cache: this.#cache, observer: this.#isMetered };
    const names = Object.entries(parts).filter(([, part]) => part).map(([name]) => name);
    stage.note(`${JSON.stringify(limits)} ${names}`);
  }

  /** Makes the calls, and disrupts them. */
  async storm(): Promise<void> {
    const stage = this.#stage;
    const { random } = stage;
    const later = (action: () => unknown) =>
      stage.wait(random.pick([0, 0, 0, 10, 100, 500, 1500, 4000])).then(action);
    const work: Promise<unknown>[] = [];
    for (let count = random.integer(1, 12); count > 0; count--) {
      const { user } = random.pick(this.#views);
      const views = this.#views.filter((view) => view.user === user);
      const errand = new Errand(stage, this.#network, user);
      for (let twins = errand.method === "GET" ? random.integer(1, 4) : 1; twins > 0; twins--) {
        work.push(later(() => this.#call(errand, random.pick(views))));
      }
    }
    for (let count = random.integer(0, 4); count > 0; count--) {
      work.push(later(() => this.#disrupt()));
    }
    await Promise.all(work);
    stage.isCalm = true;
  }

  /** Whether the cache, or on Workers the lease of a refresh, may outlast every call. */
  get hasBackground(): boolean {
    return this.#cache !== undefined || "WebSocketPair" in globalThis;
  }

  checkSettled(): void {
    for (const { name, isOver } of this.#trips) this.#stage.check(isOver, `${name} never ended`);
  }

  checkLeftovers(): void {
    const stage = this.#stage;
    const { wires, allowsStale } = this.#network;
    for (const { name, isOpen } of wires) stage.check(!isOpen, `${name} was never released`);
    for (const { loader } of this.#views) stage.check(!loader.pending.length, "a call is pending");
    for (const { signal } of [...this.#views, ...this.#trips]) {
      const isFree = !signal?.listeners.size || (signal.followsBody && !this.#isMetered);
      stage.check(isFree, "a listener is left on a signal");
    }
    if (!this.#isMetered) return;
    const ids = new Set(this.#reports.map(({ id }) => id));
    stage.check(ids.size === this.#reports.length, "a call reported twice");
    const attempts = this.#reports.reduce((sum, report) => sum + report.attempts, 0);
    // An attempt counts once it is announced, even if the listener then cancels it.
    const sent = Math.max(wires.length, this.#announced);
    stage.check(attempts === sent, `${attempts} of ${sent} requests were reported`);
    for (const { name, reports, error, errand } of this.#trips) {
      // A revalidation in the background reports too, with the context of the call that began it.
      if (allowsStale && this.#cache && reports.length > 1) continue;
      stage.check(reports.length === 1, `${name} reported ${reports.length} times`);
      if (!errand.isBuffered && errand.reader !== "later") continue;
      // A small body is read ahead, and its call can have ended well before it is asked for.
      const hadEnded = !errand.isBuffered && !reports[0]?.error &&
        error?.code !== "attempt_timeout";
      stage.check(hadEnded || reports[0]?.error === error, `${name} reported another end`);
    }
  }

  /** Fills every slot of every endpoint at once, which a slot that was lost would not allow. */
  async recover(): Promise<void> {
    if (this.#isClosed) return;
    const stage = this.#stage;
    const { concurrency = 1 } = this.#limits;
    await stage.wait(200_000);
    const view = this.#views.find(({ closedBy }) => !closedBy.length) ?? this.#addUser("eve", 1);
    for (const endpoint of ENDPOINTS) {
      const full = Promise.withResolvers<void>();
      let arrived = 0;
      this.#network.gate = () => (++arrived >= concurrency && full.resolve(), full.promise);
      const errands = Array.from(
        { length: concurrency },
        () => new Errand(stage, this.#network, view.user, endpoint),
      );
      await Promise.all(errands.map((errand) => this.#call(errand, view)));
      for (const { trips: [{ name, error }] } of errands) {
        stage.check(!error, `${name} failed after all was well again: ${error}`);
      }
    }
  }

  #observe(): void {
    this.#stage.onMoment();
    if (this.#stage.random.chance(0.1)) throw new Error("An observer's own fault");
  }

  #addUser(name: string, loaders: number): View {
    const stage = this.#stage;
    const partition = stage.maybe(0.5, name);
    const authorizers = stage.maybe(0.6, [unreliableAuthorizer(stage, name)]);
    const factory = this.#service.createFactory({
      baseUrl: HOME,
      headers: { "x-api-key": `SECRET-${name}-key` },
      authorizers,
      partition,
      cache: this.#cache,
    });
    const user: User = {
      name,
      partition,
      factory,
      authorizer: authorizers?.[0],
      hasCache: this.#cache !== undefined,
      isClosed: false,
      wasOfflineBefore: (time) => this.#offlineSince.get(user)! < time,
    };
    for (; loaders > 0; loaders--) {
      const signal = stage.maybe(0.5, new Switch());
      const loader = factory.createLoader({ signal: signal?.signal });
      this.#views.push({ user, signal, loader, closedBy: [] });
    }
    return this.#views.at(-1)!;
  }

  #call(errand: Errand, view: View): Promise<void> {
    const trip = new Trip(this.#stage, this.#network, errand, view);
    this.#trips.push(trip);
    return trip.run();
  }

  #disrupt(): void {
    const stage = this.#stage;
    const { random } = stage;
    if (stage.isCalm) return;
    const kind = stage.draw(this.#disruptions);
    const reason = new Error(`Ended by ${kind} at step ${stage.log.length}`);
    const trip = random.pick(this.#trips.filter(({ isOver }) => !isOver));
    const view = trip?.view ?? random.pick(this.#views);
    const { user } = view;
    const end = (isHit: (view: View) => boolean, isForGood = true) => {
      for (const each of this.#trips) if (isHit(each.view)) each.expectCancel(reason);
      for (const each of this.#views) if (isForGood && isHit(each)) each.closedBy.push(reason);
    };
    stage.note(`${kind}, near ${trip?.name}`);
    if (kind === "cancel" && trip?.call) {
      trip.expectCancel(reason);
      trip.call.cancel(reason);
    } else if (kind === "signal" && trip?.signal) {
      trip.expectCancel(reason);
      trip.signal.abort(reason);
    } else if (kind === "cancelAll") {
      end((each) => each === view, false);
      view.loader.cancelAll(reason);
    } else if (kind === "closeLoader") {
      end((each) => each === view);
      if (view.signal) view.signal.abort(reason);
      else view.loader.close(reason);
    } else if (kind === "closeFactory") {
      end((each) => each.user === user);
      user.isClosed = true;
      user.factory.close(reason);
    } else if (kind === "closeService") {
      end(() => true);
      for (const each of this.#views) this.#isClosed = each.user.isClosed = true;
      this.#service.close(reason);
    } else if (kind === "offline" && !user.factory.offline) {
      user.factory.offline = true;
      this.#offlineSince.set(user, stage.now);
      stage.wait(random.pick([0, 100, 5000])).then(() => {
        stage.note(`${user.name} is online`);
        this.#offlineSince.delete(user);
        user.factory.offline = false;
      });
    } else if (kind === "clearToken" && user.authorizer instanceof http.BearerAuthorizer) {
      user.authorizer.clear();
    } else if (kind === "pause") {
      const [endpoint, ms] = [random.pick(ENDPOINTS), random.pick([100, 2000, 90_000])];
      this.#network.pause(endpoint, ms);
      this.#limiter.pause(endpoint, ms);
    }
  }
}

/** Runs `seed`, and gives its faults and its log. `seen` collects the kinds of thing that happened. */
export async function runChaos(seed: number, seen = new Set<string>()) {
  using time = new FakeTime("2030-01-01T00:00:00Z");
  using stage = new Stage(seed, seen);
  /** Fires timers until `work` is done, and tells whether it was. With none, it fires them all. */
  async function drive(work?: Promise<void>): Promise<boolean> {
    let isDone = false;
    work?.catch((error) => stage.check(false, error.stack)).then(() => isDone = true);
    do await flush(); while (!isDone && stage.now < DAY && time.next());
    return isDone;
  }

  const run = new Run(stage);
  if (await drive(run.storm())) {
    if (run.hasBackground) await drive();
    stage.check(stage.timers.size === 0, "a timer is left");
    await drive();
    run.checkLeftovers();
    await drive(run.recover());
  }
  run.checkSettled();
  return { faults: stage.faults, log: stage.log };
}

/** Runs the first `count` seeds, or those of `CHAOS_SEEDS`, and gives the kinds of thing seen. */
export async function checkSeeds(count: number): Promise<Set<string>> {
  const [first, last = first] = (Deno.env.get("CHAOS_SEEDS") ?? `1-${count}`).split("-").map(
    Number,
  );
  const seen = new Set<string>();
  for (let seed = first; seed <= last; seed++) {
    const { faults, log } = await runChaos(seed, seen);
    assert(faults.length === 0, `Seed ${seed}: ${faults[0]}\n${log.join("\n")}`);
  }
  return seen;
}
