/**
 * A Cloudflare Worker that logs its visitors in to Spotify and shows their playlists. The tokens
 * stay in Durable Objects, and the browser holds only a random session id.
 *
 * Set `SPOTIFY_CLIENT_ID`, the secret `SPOTIFY_CLIENT_SECRET`, and `REDIRECT_URI`, which is
 * `https://YOUR-WORKER/callback`. In wrangler.jsonc:
 *
 *     "durable_objects": { "bindings": [{ "name": "STORE", "class_name": "StoreObject" }] },
 *     "migrations": [{ "tag": "v1", "new_sqlite_classes": ["StoreObject"] }]
 *
 * @module
 */
import { AuthorizationError, createLoader, RateLimiter } from "@steadfetch/http";
import { OAuth2Client } from "@steadfetch/http/oauth2";
import { spotify } from "@steadfetch/http/providers";
import { DurableObjectStore, type StoreNamespace } from "@steadfetch/http/stores";

export { StoreObject } from "@steadfetch/http/stores";

interface Env {
  SPOTIFY_CLIENT_ID: string;
  SPOTIFY_CLIENT_SECRET: string;
  REDIRECT_URI: string;
  STORE: StoreNamespace;
}

interface Context {
  waitUntil(work: Promise<unknown>): void;
}

// The prefix keeps any other host, even a sibling domain, from planting a session id.
const COOKIE = "__Host-session";

// All requests use one client, so that a visitor's parallel requests share one refresh.
let client: OAuth2Client | undefined;
// Spotify limits the app as a whole, so what one request learns holds for all.
const rateLimiter = new RateLimiter();

function sessionIdOf(request: Request): string | undefined {
  const cookies = request.headers.get("cookie")?.split(/;\s*/) ?? [];
  const id = cookies.find((cookie) => cookie.startsWith(`${COOKIE}=`))?.slice(COOKIE.length + 1);
  return id?.match(/^[\da-f-]{36}$/)?.[0];
}

function redirect(location: string, headers: Record<string, string> = {}): Response {
  return new Response(null, { status: 303, headers: { location, ...headers } });
}

async function route(request: Request, client: OAuth2Client, context: Context): Promise<Response> {
  const id = sessionIdOf(request) ?? crypto.randomUUID();
  const session = client.session(id);
  switch (`${request.method} ${new URL(request.url).pathname}`) {
    case "GET /login":
      return redirect(String(await session.startLogin()), {
        "set-cookie": `${COOKIE}=${id}; Path=/; Secure; HttpOnly; SameSite=Lax; Max-Age=2592000`,
      });
    case "GET /callback":
      // A callback is accepted only in the browser that began its login.
      await session.finishLogin(request.url);
      return redirect("/");
    case "POST /logout":
      await session.logout();
      return new Response("You are logged out.");
    case "GET /": {
      const loader = createLoader({
        authorizers: [session],
        rateLimiter,
        signal: request.signal,
        timeout: 25_000,
        // A refresh must outlive a visitor who leaves, or the new tokens would be lost.
        waitUntil: (work) => context.waitUntil(work),
      });
      // The address is fixed: a visitor cannot choose where the token is used.
      const playlists = await loader.get("https://api.spotify.com/v1/me/playlists").json();
      return Response.json(playlists, { headers: { "cache-control": "no-store" } });
    }
    default:
      return new Response("Not found", { status: 404 });
  }
}

export default {
  async fetch(request: Request, env: Env, context: Context): Promise<Response> {
    client ??= new OAuth2Client({
      ...spotify,
      clientId: env.SPOTIFY_CLIENT_ID,
      clientSecret: env.SPOTIFY_CLIENT_SECRET,
      redirectUri: env.REDIRECT_URI,
      scopes: ["playlist-read-private"],
      store: new DurableObjectStore(env.STORE),
    });
    try {
      return await route(request, client, context);
    } catch (error) {
      const code = error instanceof AuthorizationError ? error.code : undefined;
      if (code === "login_required") return redirect("/login");
      if (code === "invalid_callback" || code === "access_denied") {
        return new Response("The login was not completed.", { status: 400 });
      }
      console.error(error);
      return new Response("Spotify could not be reached.", { status: 502 });
    }
  },
};
