import type { Authorizer } from "../authorizer.ts";
import { checkCredentialOrigins } from "../origin.ts";
import type { SigningOptions } from "./options.ts";
import { Signer, type SigningToken } from "./signer.ts";

export class OAuth1Client {
  readonly #signer: Signer;
  readonly #origins: Set<string>;
  constructor(options: SigningOptions & { origins: string[] }) {
    this.#signer = new Signer(options);
    this.#origins = checkCredentialOrigins(options.origins, this.#signer.method !== "PLAINTEXT");
  }
  authorizer(tokens: SigningToken = {}): Authorizer {
    return {
      matches: (url) => this.#origins.has(url.origin),
      authorize: (request) => this.#signer.sign(request, tokens),
    };
  }
}
