import { inWorkers } from "./runtime.ts";

/** Something that ends when a {@linkcode Lifetime} does. */
export interface Member {
  /** False once the incoming request that it belongs to has vanished. */
  readonly alive: boolean;
  /** Ends it. This may run in another incoming request. */
  abort(reason: unknown): void;
}

const FIRST_SWEEP = 256;

/**
 * The calls in flight under a service, a factory, a loader or a signal. Calls join each level
 * themselves, so no level holds the one below, and an idle one can be collected.
 */
export class Lifetime {
  /** Who is in it now. */
  readonly members: Set<Member> = new Set();
  #closed?: { reason: unknown };
  #sweepAt = FIRST_SWEEP;

  /** Adds `member`, or aborts it if the lifetime is over. */
  add(member: Member): void {
    if (this.#closed) return member.abort(this.#closed.reason);
    if (inWorkers && this.members.size >= this.#sweepAt) {
      for (const other of this.members) if (!other.alive) this.members.delete(other);
      this.#sweepAt = Math.max(FIRST_SWEEP, this.members.size * 2);
    }
    this.members.add(member);
  }

  /** Removes `member`. */
  delete(member: Member): void {
    this.members.delete(member);
  }

  /** Aborts every member, and stays open. */
  abortAll(reason: unknown): void {
    for (const member of [...this.members]) {
      this.delete(member);
      member.abort(reason);
    }
  }

  /** Aborts every member, and all that come later. */
  close(reason: unknown): void {
    this.#closed ??= { reason };
    this.abortAll(reason);
  }
}

/** Has one listener on its signal, and only while it has members. `AbortSignal.any` leaks. */
class SignalLifetime extends Lifetime {
  readonly #signal: AbortSignal;
  readonly #onAbort = (): void => this.abortAll(this.#signal.reason);

  constructor(signal: AbortSignal) {
    super();
    this.#signal = signal;
  }

  override add(member: Member): void {
    if (this.#signal.aborted) return member.abort(this.#signal.reason);
    if (this.members.size === 0) this.#signal.addEventListener("abort", this.#onAbort);
    super.add(member);
  }

  override delete(member: Member): void {
    if (this.members.delete(member) && this.members.size === 0) {
      this.#signal.removeEventListener("abort", this.#onAbort);
    }
  }
}

const bySignal = new WeakMap<AbortSignal, Lifetime>();

/** The lifetime that ends when `signal` aborts. */
export function lifetimeOf(signal: AbortSignal): Lifetime {
  let lifetime = bySignal.get(signal);
  if (!lifetime) bySignal.set(signal, lifetime = new SignalLifetime(signal));
  return lifetime;
}
