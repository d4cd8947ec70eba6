import type { OutgoingRequest } from "../authorizer.ts";
import { AuthorizationError } from "../errors.ts";
import { redact } from "../redact.ts";
import { ignore } from "../runtime.ts";
import { Scope } from "../scope.ts";
import type { Flight } from "../single_flight.ts";
import type { Store } from "../store.ts";
import { type Credential, isFresh, TokenKeeper } from "../token_keeper.ts";
import { UnreadableRecord } from "./records.ts";
import { RefreshLease } from "./refresh_lease.ts";
import { type Held, hold, type TokenFormat, TokenVault } from "./token_vault.ts";

/** How long calls wait for a `login` callback. A device code seldom lasts longer. */
const LOGIN_LIMIT = 30 * 60_000;

/** What a protocol tells a {@linkcode SessionKeeper} about its tokens. */
export interface TokenRules<T> extends TokenFormat {
  /** The token that calls carry, and when it expires. */
  describe(tokens: T): { token: string; expiresAt?: number | undefined };
  /** How new tokens are had without the user, if they ever are. */
  readonly renewal?: {
    /** Whether `tokens` (none, when logged out) allow it. */
    possible(tokens: T | undefined): boolean;
    /** Gets them. Rejects with an `AuthorizationError`, or with {@linkcode GrantEnded}. */
    run(tokens: T | undefined): Promise<T>;
    /** Disposes of new tokens that arrived after a logout. */
    discard?(tokens: T): Promise<void>;
  };
  /** Runs the client's `login` callback, which is expected to store tokens. */
  readonly login?: (() => unknown) | undefined;
}

type Current<T> = Held<T> & Credential;

function loginRequired(reason: string, cause?: unknown): AuthorizationError {
  return new AuthorizationError(`The user must log in: ${reason}`, {
    code: "login_required",
    ...cause !== undefined && { cause },
  });
}

/** One session in one process: uses the stored tokens, else renews them, else logs in. */
export class SessionKeeper<T> {
  readonly #rules: TokenRules<T>;
  readonly #vault: TokenVault<T>;
  readonly #lease: RefreshLease<T>;
  readonly #keeper = new TokenKeeper<Current<T>>({
    read: () => this.#vault.read().then((held) => held && this.#current(held)),
    renew: (stale, flight) => this.#renew(stale, flight),
  });
  #logouts = 0;

  /** `owner` is the provider, the client id and the session key. */
  constructor(store: Store, rules: TokenRules<T>, owner: readonly string[]) {
    this.#rules = rules;
    this.#vault = new TokenVault(store, rules, owner);
    this.#lease = new RefreshLease(this.#vault);
  }

  /** Whether it must not be thrown away. */
  get busy(): boolean {
    return this.#keeper.busy || this.#vault.busy;
  }

  /** Hands good tokens to `attach`, for `request`. */
  async authorize(request: OutgoingRequest, attach: (tokens: T) => void): Promise<void> {
    await this.#keeper.authorize(request, ({ tokens }) => attach(tokens));
  }

  /** Good tokens, for a use other than a call. */
  async obtain(): Promise<T> {
    return await this.#keeper.use({ scope: new Scope() }, ({ tokens }) => tokens);
  }

  /** Replaces the tokens that `request` carried, and tells whether a replay is worthwhile. */
  recover(request: OutgoingRequest): Promise<boolean> {
    return this.#keeper.recover(request);
  }

  /** Replaces the tokens now, or waits for the ones that are on their way. */
  async refresh(): Promise<T> {
    return structuredClone((await this.#keeper.refresh()).tokens);
  }

  /** A copy of the tokens, good or not. */
  async get(): Promise<T | undefined> {
    return structuredClone((await this.#vault.read())?.tokens);
  }

  /** Stores `tokens` in place of any others. They must be plain JSON that nobody else holds. */
  async set(tokens: T): Promise<void> {
    const held = hold(tokens);
    await this.#vault.update(() => ({ held }));
  }

  /** Stores what `exchange` gets from the provider. It runs only if the store is readable. */
  async logIn(exchange: () => Promise<T>): Promise<T> {
    const logouts = this.#logouts;
    const before = await this.#vault.update();
    const tokens = await exchange();
    if (logouts !== this.#logouts) throw await this.#discard(tokens);
    await this.set(tokens).catch((error: unknown) => {
      if (error instanceof UnreadableRecord) throw error;
      return this.#vault.succeed(before.held?.id ?? before.refused, hold(tokens));
    });
    return structuredClone(tokens);
  }

  /** Removes the tokens, and gives them. A renewal under way, in any process, is dropped. */
  async logOut(): Promise<T | undefined> {
    this.#logouts++;
    this.#keeper.clear();
    this.#vault.distrust();
    let removed: Held<T> | undefined;
    await this.#vault.update(({ held }) => {
      removed = held;
      return {};
    });
    return removed?.tokens;
  }

  #current(held: Held<T>): Current<T> {
    const { token, expiresAt } = this.#rules.describe(held.tokens);
    // A token that only the user can replace is not given up early.
    const lasts = !this.#rules.renewal?.possible(held.tokens) && Date.now() < (expiresAt ?? 0);
    return { ...held, token, expiresAt: lasts ? undefined : expiresAt };
  }

  async #renew(stale: Held<T> | undefined, flight: Flight): Promise<Current<T>> {
    const logouts = this.#logouts;
    const isNew = (held: Held<T> | undefined): held is Held<T> =>
      held !== undefined && held.id !== stale?.id;
    const isGood = (held: Held<T> | undefined): boolean =>
      isNew(held) && isFresh(this.#current(held));
    let refreshed = false;
    let ended: unknown;
    const held = await this.#lease.run(
      flight,
      (held) => !isGood(held) && (this.#rules.renewal?.possible(held?.tokens) ?? false),
      async (held) => {
        refreshed = true;
        try {
          return await this.#refresh(held, flight, logouts);
        } catch (error) {
          if (!held || !(error instanceof GrantEnded)) throw error;
          ended = error.cause;
          const record = await this.#vault.update((record) =>
            record.held?.id === held.id ? { refused: held.id } : record
          );
          return record.held;
        }
      },
    );
    if (held && (refreshed || isGood(held))) return this.#current(held);

    const reason = ended
      ? "the provider has ended the grant"
      : held
      ? "the token has expired or was refused, and cannot be refreshed"
      : "the session has no tokens";
    if (!this.#rules.login || flight.abandoned) throw loginRequired(reason, ended);
    flight.extend(LOGIN_LIMIT);
    await this.#logIn(stale);
    const after = await this.#vault.read();
    if (isNew(after) && after.id !== held?.id) return this.#current(after);
    throw loginRequired(`${reason}, and the "login" callback stored none`, ended);
  }

  // This goes on when the flight is given up, since the answer may hold the only refresh token.
  async #refresh(old: Held<T> | undefined, flight: Flight, logouts: number): Promise<Held<T>> {
    const tokens = await this.#rules.renewal!.run(old?.tokens);
    const held = logouts === this.#logouts &&
      await this.#vault.succeed(old?.id, hold(tokens), flight.waitUntil);
    if (held) return held;
    throw await this.#discard(tokens);
  }

  async #logIn(stale: Held<T> | undefined): Promise<void> {
    try {
      await this.#rules.login?.();
    } catch (cause) {
      if (cause instanceof AuthorizationError) throw cause;
      const token = stale && this.#rules.describe(stale.tokens).token;
      throw loginRequired(`the "login" callback failed`, redact(cause, [token]));
    }
  }

  async #discard(tokens: T): Promise<AuthorizationError> {
    await this.#rules.renewal?.discard?.(tokens).catch(ignore);
    return loginRequired("the session was logged out while new tokens were on their way");
  }
}

/** Thrown by a renewal when the provider will never renew these tokens. `cause` is its answer. */
export class GrantEnded extends Error {}
