import type { Authorizer } from "../authorizer.ts";
import { checkObject, checkOptional, checkText } from "../check.ts";
import { chooseStores } from "../oauth/default_stores.ts";
import { PendingLogins } from "../oauth/pending_logins.ts";
import { SessionKeeper } from "../oauth/session_keeper.ts";
import { SessionTable } from "../oauth/session_table.ts";
import type { Store } from "../store.ts";
import type { OAuth1ClientOptions, OAuth1Session, OAuth1Tokens } from "./options.ts";
import { isTokens, LOGIN_FORMAT, Session } from "./session.ts";
import { checkSettings, type Settings } from "./settings.ts";

/**
 * One application at one OAuth 1.0a provider (RFC 5849). It logs users in, and signs their calls.
 *
 * @example
 * ```ts
 * import { createLoader } from "@steadfetch/http";
 * import { OAuth1Client } from "@steadfetch/http/oauth1";
 *
 * const client = new OAuth1Client({
 *   origins: ["https://api.example.com"],
 *   consumerKey: "my-key",
 *   consumerSecret: "my-secret",
 * });
 * const authorizer = client.authorizer({ token: "my-token", tokenSecret: "its-secret" });
 * const api = createLoader({ baseUrl: "https://api.example.com", authorizers: [authorizer] });
 * ```
 */
export class OAuth1Client {
  readonly #settings: Settings;
  readonly #loginStore: Store;
  readonly #keepers: SessionTable<SessionKeeper<OAuth1Tokens>>;

  /** Checks the options. It sends nothing, and may run at a Worker's module scope. */
  constructor(options: OAuth1ClientOptions) {
    const { owner } = this.#settings = checkSettings(options);
    const login = checkOptional("login", options.login, "function");
    if (options.store !== undefined) checkObject("store", options.store, "get", "compareAndSet");
    const stores = chooseStores(options.store);
    this.#loginStore = stores.logins;
    this.#keepers = new SessionTable((key) =>
      new SessionKeeper<OAuth1Tokens>(stores.tokens, {
        name: "oauth1-tokens",
        accepts: isTokens,
        describe: ({ token }) => ({ token }),
        login: login && (() => login(this.session(key))),
      }, [...owner, key])
    );
  }

  /** The session of the user whom `key` names. It is cheap to make: its state is in the store. */
  session(key: string = "default"): OAuth1Session {
    const owner = [...this.#settings.owner, checkText("key", key)];
    return new Session(
      this.#settings,
      () => this.#keepers.get(key),
      new PendingLogins(this.#loginStore, LOGIN_FORMAT, owner),
    );
  }

  /**
   * Signs with a token that the user already has or, given none, as the application alone. For a
   * provider that wants an empty `oauth_token`, give `{ token: "" }`.
   */
  authorizer(tokens?: { token: string; tokenSecret?: string | undefined }): Authorizer {
    const { signer, origins } = this.#settings;
    const { token, tokenSecret } = tokens === undefined ? {} : checkObject("tokens", tokens);
    // An unset environment variable must not quietly turn a user's calls into the application's.
    if (tokens && Object.keys(tokens).length > 0 && token !== "") checkText("token", token);
    checkOptional("tokenSecret", tokenSecret, "string");
    return {
      matches: (url) => origins.has(url.origin),
      authorize: (request) => signer.sign(request, { token, tokenSecret }),
    };
  }
}
