/**
 * A Cloudflare Worker that looks up games on Twitch, as in `GET /?name=Tetris`. All its isolates
 * share 10 requests a second and one token, through Durable Objects.
 *
 *     wrangler secret put TWITCH_CLIENT_SECRET --config fleet_worker.wrangler.json
 *     wrangler deploy --config fleet_worker.wrangler.json
 *
 * @module
 */
import { createLoader, RateLimiter, RateLimitError } from "@steadfetch/http";
import { OAuth2Client } from "@steadfetch/http/oauth2";
import { twitch } from "@steadfetch/http/providers";
import { DurableObjectStore, type StoreNamespace } from "@steadfetch/http/stores";

export { StoreObject } from "@steadfetch/http/stores";

interface Env {
  TWITCH_CLIENT_ID: string;
  TWITCH_CLIENT_SECRET: string;
  STORE: StoreNamespace;
}

interface Context {
  waitUntil(work: Promise<unknown>): void;
}

// Kept for the life of the isolate, so that its requests share each visit to the store.
let shared: { rateLimiter: RateLimiter; client: OAuth2Client } | undefined;

function share(env: Env) {
  const store = new DurableObjectStore(env.STORE);
  const credentials = { clientId: env.TWITCH_CLIENT_ID, clientSecret: env.TWITCH_CLIENT_SECRET };
  return {
    rateLimiter: new RateLimiter({ requestsPerSecond: 10, store }),
    client: new OAuth2Client({ ...twitch, ...credentials, store }),
  };
}

export default {
  async fetch(request: Request, env: Env, context: Context): Promise<Response> {
    const name = new URL(request.url).searchParams.get("name");
    if (!name) return new Response("Add ?name=", { status: 400 });

    const { rateLimiter, client } = shared ??= share(env);
    using api = createLoader({
      baseUrl: "https://api.twitch.tv/helix",
      rateLimiter,
      authorizers: [client.clientCredentials()],
      timeout: 20_000,
      // A new token or a pause must reach the store, even after the visitor has been answered.
      waitUntil: (work) => context.waitUntil(work),
    });
    try {
      return Response.json(await api.get("/games", { query: { name } }).json());
    } catch (error) {
      if (!(error instanceof RateLimitError)) console.error(error);
      const status = error instanceof RateLimitError ? 503 : 502;
      return new Response("Twitch cannot be asked right now.", { status });
    }
  },
};
