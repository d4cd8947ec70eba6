/**
 * An OAuth 1.0a provider on loopback. It checks every HMAC-SHA1 signature with code of its own,
 * refuses a nonce or a request token that was used before, and approves each login at once.
 */
import { createHmac } from "node:crypto";
import { type Answer, MockServer, type Received, type Reply } from "../support/mock_server.ts";
import { protocolOf } from "./support.ts";

const encode = (text: string) =>
  encodeURIComponent(text).replace(
    /[!'()*]/g,
    (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`,
  );

const problem = (name: string): Reply => ({
  status: 401,
  headers: { "www-authenticate": `OAuth oauth_problem="${name}"` },
  body: `oauth_problem=${name}`,
});

export class OAuth1Server extends MockServer {
  /** Whether it speaks 1.0a. Plain 1.0 confirms no callback and sends no verifier. */
  revisionA = true;
  /** The secret of each token that is good. */
  readonly secrets = new Map<string, string>();
  /** The origin that clients believe they are calling, where a transport leads them here. */
  publicOrigin?: (request: Received) => string;
  #logins = new Map<string, { callback?: string; verifier?: string }>();
  #nonces = new Set<string>();
  #count = 0;

  constructor(paths = { request: "/request", authorize: "/authorize", token: "/token" }) {
    super();
    this.on("*", this.signed((request) => ({ json: { token: protocolOf(request).oauth_token } })));
    this.on(`POST ${paths.request}`, this.signed((request) => this.#start(request)));
    this.on(`GET ${paths.authorize}`, (request) => this.#approve(request));
    this.on(`POST ${paths.token}`, this.signed((request) => this.#exchange(request)));
  }

  get options() {
    return {
      consumerKey: "consumer-key",
      consumerSecret: "consumer secret/+",
      origins: [this.origin],
      requestTokenEndpoint: this.url("/request"),
      authorizationEndpoint: this.url("/authorize"),
      tokenEndpoint: this.url("/token"),
    };
  }

  /** Gives `answer` to a request that is signed properly, and 401 to any other. */
  signed(answer: Answer): Answer {
    return (request) => {
      const { realm: _, ...protocol } = protocolOf(request);
      const secret = protocol.oauth_token ? this.secrets.get(protocol.oauth_token) : "";
      if (secret === undefined) return problem("token_rejected");
      const isForm = request.headers.get("content-type")?.includes("x-www-form-urlencoded");
      const parameters = [
        ...request.url.searchParams,
        ...new URLSearchParams(isForm ? request.body : ""),
        ...request.headers.has("authorization") ? Object.entries(protocol) : [],
      ].filter(([name]) => name !== "oauth_signature")
        .map((pair) => pair.map(encode).join(" ")).sort().join("&").replaceAll(" ", "=");
      const origin = this.publicOrigin?.(request) ?? this.origin;
      const base = [request.method, origin + request.path, parameters].map(encode).join("&");
      const key = `${encode(this.options.consumerSecret)}&${encode(secret)}`;
      if (protocol.oauth_signature !== createHmac("sha1", key).update(base).digest("base64")) {
        return problem("signature_invalid");
      }
      if (this.#nonces.has(protocol.oauth_nonce)) return problem("nonce_used");
      this.#nonces.add(protocol.oauth_nonce);
      return answer;
    };
  }

  #issue(kind: string): URLSearchParams {
    const token = `${kind}-${++this.#count}`;
    this.secrets.set(token, `secret of ${token}`);
    return new URLSearchParams({ oauth_token: token, oauth_token_secret: `secret of ${token}` });
  }

  #start(request: Received): Reply {
    const callback = protocolOf(request).oauth_callback;
    if (!callback) return problem("parameter_absent");
    const issued = this.#issue("request");
    this.#logins.set(issued.get("oauth_token")!, this.revisionA ? { callback } : {});
    return { body: `${issued}${this.revisionA ? "&oauth_callback_confirmed=true" : ""}` };
  }

  #approve({ url }: Received): Reply {
    const token = url.searchParams.get("oauth_token")!;
    const login = this.#logins.get(token)!;
    if (this.revisionA) login.verifier = String(100_000 + ++this.#count);
    const callback = login.callback ?? url.searchParams.get("oauth_callback") ?? "oob";
    if (callback === "oob") return { body: login.verifier ?? "" };
    const back = new URL(callback);
    back.searchParams.set("oauth_token", token);
    if (login.verifier) back.searchParams.set("oauth_verifier", login.verifier);
    return { status: 302, headers: { location: back.href } };
  }

  #exchange(request: Received): Reply {
    const { oauth_token: token, oauth_verifier: verifier } = protocolOf(request);
    this.secrets.delete(token);
    if (verifier !== this.#logins.get(token)!.verifier) return problem("verifier_invalid");
    return { body: `${this.#issue("access")}&user_id=42` };
  }
}

/** Plays the user at a provider's page. Gives the callback's URL, or the code that is shown. */
export async function approve(url: URL | string, transport = fetch): Promise<string> {
  const response = await transport(url, { redirect: "manual" });
  const text = await response.text();
  return response.headers.get("location") ?? text;
}
