import type { Authorizer, OutgoingRequest } from "../authorizer.ts";
import type { SessionKeeper } from "../oauth/session_keeper.ts";
import type { Provider } from "./provider.ts";
import type { OAuth2Tokens } from "./types.ts";

/** Sends an access token with calls: a user's, or the client's own. */
export class TokenAuthorizer implements Authorizer {
  readonly #provider: Provider;
  readonly #keeper: () => SessionKeeper<OAuth2Tokens>;

  /** `keeper` is asked each time, since the client forgets idle ones. */
  constructor(provider: Provider, keeper: () => SessionKeeper<OAuth2Tokens>) {
    this.#provider = provider;
    this.#keeper = keeper;
  }

  matches(url: URL): boolean {
    return this.#provider.settings.origins.has(url.origin);
  }

  async authorize(request: OutgoingRequest): Promise<void> {
    const { scheme, clientIdHeader } = this.#provider.settings;
    if (clientIdHeader) {
      request.headers.set(clientIdHeader, (await this.#provider.identity()).clientId);
    }
    await this.#keeper().authorize(request, ({ accessToken }) => {
      request.headers.set("authorization", `${scheme} ${accessToken}`);
    });
  }

  isRefusal(response: Response): boolean | Promise<boolean> {
    const { alsoOn403, isRefusal } = this.#provider.settings;
    if (response.status === 401 || (response.status === 403 && alsoOn403)) return true;
    return isRefusal?.(response) ?? false;
  }

  recover(request: OutgoingRequest): Promise<boolean> {
    return this.#keeper().recover(request);
  }
}
