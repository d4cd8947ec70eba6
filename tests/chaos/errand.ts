/** Random calls, each of which checks what it comes to. */
import * as http from "@steadfetch/http";
import { streamOf } from "../support/outcomes.ts";
import { ABROAD, ENDPOINTS, type Network } from "./network.ts";
import type { Stage } from "./stage.ts";

export interface User {
  name: string;
  partition: string | undefined;
  factory: http.Factory;
  authorizer: http.Authorizer | undefined;
  hasCache: boolean;
  isClosed: boolean;
  wasOfflineBefore(time: number): boolean;
}

/** A loader, and what it has been through. */
export interface View {
  user: User;
  loader: http.Loader;
  signal: Switch | undefined;
  closedBy: Error[];
}

/** An `AbortController` that knows how many listeners its signal has. */
export class Switch extends AbortController {
  readonly listeners = new Set<unknown>();
  /** The end of a native body cannot be seen, so its signal is listened to until it is collected. */
  followsBody = false;

  constructor() {
    super();
    const { signal, listeners } = this;
    for (const method of ["addEventListener", "removeEventListener"] as const) {
      const original = signal[method].bind(signal);
      signal[method] = (type: string, listener: EventListener) => {
        listeners[method === "addEventListener" ? "add" : "delete"](listener);
        original(type, listener);
      };
    }
  }
}

const BUFFERED = ["json", "text", "bytes", "blob", "serialize"] as const;
const READERS = [...BUFFERED, "fetch", "fetch", "response", "later", "stream", "stream"] as const;
const BODIES = "none json string bytes blob params form stream maker request".split(" ");
const CACHE_MODES = ["no-store", "reload", "no-cache", "force-cache", "only-if-cached"] as const;
const ERRORS = Object.entries(http).filter(([name]) => name.endsWith("Error"));
/** What a server must have done for a call to fail with each of these codes. */
const CAUSES: Record<string, string[]> = {
  network: ["refused", "reset", "silent"],
  body_cut: ["cut", "stalled"],
  attempt_timeout: ["silent", "slow", "stalled"],
};
const decode = (bytes: Uint8Array) => new TextDecoder().decode(bytes);

/** One request as a user means it. Several calls may make the same GET, and so share it. */
export class Errand {
  readonly tag: string;
  readonly trips: Trip[] = [];
  readonly method: string;
  readonly resource: string;
  readonly url: string;
  readonly reader: typeof READERS[number];
  readonly bodyKind: string;
  readonly payload: string | undefined;
  readonly options: http.CallOptions;
  /** How often a server may have acted on it. */
  effects = 0;
  /** What the servers have done with its requests. */
  readonly troubles = new Set<string>();
  /** The statuses for `validateStatus`. */
  readonly statuses: number[] | undefined;

  constructor(stage: Stage, network: Network, readonly user: User, calmEndpoint?: string) {
    const { random } = stage;
    const endpoint = calmEndpoint ?? random.pick([ENDPOINTS[0], ENDPOINTS[0], ...ENDPOINTS]);
    this.tag = `errand ${network.errands.size}`;
    network.errands.set(this.tag, this);
    this.method = calmEndpoint
      ? "GET"
      : stage.draw({ GET: 8, HEAD: 1, POST: 3, PATCH: 1, PUT: 1, DELETE: 1 });
    this.resource = stage.draw({ small: 6, other: 2, large: 1 });
    const query = endpoint.startsWith(ABROAD) ? "" : `?key=SECRET-${user.name}-query`;
    this.url = `${endpoint}/${this.resource}${query}`;
    this.reader = calmEndpoint ? "text" : random.pick(READERS);
    this.bodyKind = /GET|HEAD/.test(this.method) ? "none" : random.pick(BODIES);
    this.payload = this.bodyKind === "none" ? undefined : `payload-${network.errands.size}-end`;
    this.statuses = calmEndpoint ? undefined : stage.maybe(0.1, [200, 404, 429, 503]);
    const shouldRetry = async ({ response }: http.RetryContext) => {
      stage.onMoment();
      if (random.chance(0.5)) await response?.text();
      await stage.dawdle();
      // A delay says that the server did not act, which here would not be true of a write.
      return stage.maybe<http.RetryAdvice>(0.2, true, false, this.isUnsafe ? false : 300);
    };
    this.options = calmEndpoint ? { cache: "no-store", attemptTimeout: Infinity } : {
      retry: stage.maybe<http.CallOptions["retry"]>(0.4, 0, 1, 6, { shouldRetry }, {
        budget: false,
        maxRetryAfter: 1500,
      }),
      attemptTimeout: stage.maybe(0.3, 100, 500, 2000),
      hedgeAfter: stage.maybe(0.25, 0, 10, 100, 1000),
      maxRedirects: stage.maybe(0.1, 0, 1),
      maxResponseBytes: stage.maybe(0.05, 10, 50_000),
      waitForNetwork: stage.maybe(0.3, true),
      idempotencyKey: this.method === "GET" ? undefined : stage.maybe(0.25, true),
      redirect: stage.maybe(0.1, "manual", "error"),
      cache: user.hasCache ? stage.maybe(0.2, ...CACHE_MODES) : undefined,
    };
  }

  get isBuffered(): boolean {
    return (BUFFERED as readonly string[]).includes(this.reader);
  }

  get isUnsafe(): boolean {
    const isWrite = /POST|PATCH/.test(this.method) && !this.options.idempotencyKey;
    return isWrite || this.bodyKind === "stream";
  }

  get isWanted(): boolean {
    return this.trips.some((trip) => !trip.isOver && !trip.cancelled);
  }

  /** The arguments of a call, with a body of its own. */
  toArguments(own: http.CallOptions): [string | Request, http.CallOptions] {
    const { url, method, tag, bodyKind, payload = "" } = this;
    const init = { ...this.options, ...own, method, tag };
    if (bodyKind === "request") return [new Request(url, { method, body: payload }), init];
    if (bodyKind === "json") return [url, { ...init, json: { payload } }];
    const form = new FormData();
    form.set("payload", payload);
    const maker = () => streamOf(payload.slice(0, 4), payload.slice(4));
    const body = {
      string: payload,
      bytes: new TextEncoder().encode(payload),
      blob: new Blob([payload]),
      params: new URLSearchParams({ payload }),
      form,
      stream: maker(),
      maker,
    }[bodyKind];
    return [url, { ...init, body }];
  }
}

/** One call, from its making to the end of its body. */
export class Trip {
  readonly name: string;
  readonly signal: Switch | undefined;
  readonly reports: http.Consumption[] = [];
  call: http.Call | undefined;
  cancelled: { reasons: Error[]; at: number } | undefined;
  error: unknown;
  isOver = false;
  #hasResponse = false;
  /** When the caller last came back from doing something else. */
  #busyUntil = 0;
  readonly #stage: Stage;
  readonly #network: Network;

  constructor(stage: Stage, network: Network, readonly errand: Errand, readonly view: View) {
    this.#stage = stage;
    this.#network = network;
    this.name = `call ${errand.trips.push(this)} of ${errand.tag}`;
    this.signal = stage.random.chance(0.4) ? new Switch() : undefined;
    for (const reason of view.closedBy) this.expectCancel(reason);
  }

  expectCancel(reason: Error): void {
    if (!this.isOver) {
      (this.cancelled ??= { reasons: [], at: this.#stage.now }).reasons.push(reason);
    }
  }

  async run(): Promise<void> {
    const stage = this.#stage;
    const { name, errand } = this;
    const timeout = stage.isCalm ? undefined : stage.maybe(0.25, 10, 100, 1000, 5000, 70_000);
    const onProgress = stage.maybe(0.15, () => stage.onMoment());
    const deadline = stage.now + (timeout ?? Infinity);
    const own = { timeout, onProgress, signal: this.signal?.signal, context: () => this };
    const { method, url, reader, bodyKind, options } = errand;
    const details = JSON.stringify({ ...options, timeout, onProgress: onProgress && true });
    stage.note(`${name}: ${method} ${url}, ${reader}, body ${bodyKind}, ${details}`);
    try {
      const answer = await this.#send(...errand.toArguments(own)).finally(() => {
        stage.check(stage.now <= deadline, `${name} outlasted its timeout`);
      });
      this.#hasResponse = answer instanceof Response;
      stage.note(`${name} is answered`);
      stage.check(!this.cancelled || this.cancelled.at === stage.now, `${name} ignored a cancel`);
      await this.#consume(answer);
      stage.seen.add(`read by ${reader}`);
    } catch (error) {
      this.error = error;
      this.#checkFailure(error as Error);
    }
    this.isOver = true;
    stage.note(`${name} is over: ${this.error ?? "well"}`);
  }

  async #send(input: string | Request, init: http.CallOptions) {
    const stage = this.#stage;
    const { view: { loader }, errand: { reader } } = this;
    if (reader === "fetch") return await loader.fetch(input, init);
    const call = this.call = loader.request(input, init);
    const hook = () => (stage.onMoment(), stage.dawdle());
    if (this.errand.statuses) call.validateStatus(...this.errand.statuses);
    if (stage.random.chance(0.1)) call.modify(hook);
    if (stage.random.chance(0.1)) call.validate(hook);
    if (stage.random.chance(0.1) && !stage.isCalm) {
      call.validate(async (response) => this.#checkBody(response.status, await response.text()));
    }
    if (reader === "json") return JSON.stringify(await call.json()) ?? "";
    if (reader === "text") return await call.text();
    if (reader === "bytes") return decode(await call.bytes());
    if (reader === "blob") return await (await call.blob()).text();
    if (reader === "serialize") return await call.serialize(decode);
    return reader === "stream" ? await call.stream() : await call;
  }

  async #consume(answer: string | Response | ReadableStream<Uint8Array>): Promise<void> {
    const stage = this.#stage;
    // A reader's status is known only to the call, which gives it again when it is awaited.
    const { status } = answer instanceof Response ? answer : await this.call!;
    if (typeof answer === "string") return this.#checkBody(status, answer);
    if (answer instanceof Response) {
      for (const signal of [this.signal, this.view.signal]) if (signal) signal.followsBody = true;
    }
    await this.#idle();
    if (this.errand.reader === "later") return this.#checkBody(status, await this.call!.text());
    const reader = (answer instanceof Response ? answer.body : answer)?.getReader();
    let text = "";
    while (reader) {
      if (stage.random.chance(0.08)) {
        this.isOver = true;
        return await reader.cancel();
      }
      const { value } = await reader.read();
      if (!value) break;
      this.#checkBody(status, text += decode(value), false);
      await this.#idle();
    }
    this.#checkBody(status, text);
  }

  async #idle(): Promise<void> {
    if (this.#stage.random.chance(0.3)) await this.#stage.wait(this.#stage.random.pick([0, 3000]));
    this.#busyUntil = this.#stage.now;
  }

  #checkBody(status: number, text: string, isWhole = true): void {
    const isRight = this.errand.method === "HEAD" || status === 204
      ? text === ""
      : this.#network.isBodyOf(this.errand, status, text, isWhole);
    this.#stage.check(isRight, `${this.name} got a wrong body: ${status} ${text.slice(0, 80)}`);
  }

  #checkFailure(error: Error): void {
    const stage = this.#stage;
    const { name, cancelled, errand } = this;
    const kind = ERRORS.find(([, type]) => error instanceof type)?.[0];
    stage.seen.add(kind ?? "cancelled");
    // A body that was handed over as it came is stopped by its signal, which a stub ignores.
    const isOutOfReach = this.#hasResponse && !this.#network.isNative;
    if (cancelled && isOutOfReach && error instanceof TypeError) return;
    if (cancelled && !isOutOfReach) {
      const isPrompt = stage.now <= Math.max(cancelled.at, this.#busyUntil);
      stage.check(isPrompt, `${name} went on after it was cancelled`);
    }
    // A native body fails with the runtime's own error, as it does after `fetch`.
    if (this.#hasResponse && errand.reader !== "later" && error?.message === "fetch failed") return;
    stage.check(
      kind || cancelled?.reasons.includes(error),
      `${name} failed oddly: ${error?.stack}`,
    );
    stage.checkDiscreet(error, `the error of ${name}`);
    if (error instanceof http.NetworkError || error instanceof http.TimeoutError) {
      const causes = CAUSES[error.code];
      const hasCause = causes?.some((cause) => errand.troubles.has(cause)) ?? true;
      // Even a server that works may take half a second.
      const wasHasty = error.code === "attempt_timeout" && errand.options.attemptTimeout! <= 500;
      stage.check(hasCause || wasHasty, `${name} failed with ${error.code} for no reason`);
      stage.check(error.mayHaveBeenSent || !errand.effects, `${name} denies that it was sent`);
    }
  }
}
