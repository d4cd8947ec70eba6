/**
 * A Bun server that looks up games on Twitch, as in `GET /?name=Tetris`. All the copies that reach
 * one Redis share 10 requests a second and one token. While Redis is down, each keeps to that rate
 * by itself, with the token that it last saw.
 *
 *     export TWITCH_CLIENT_ID=... TWITCH_CLIENT_SECRET=... REDIS_URL=redis://localhost:6379
 *     PORT=3001 bun fleet_bun_redis.ts &
 *     PORT=3002 bun fleet_bun_redis.ts
 *
 * @module
 */
import process from "node:process";
import { RateLimiter, Service } from "@steadfetch/http";
import { OAuth2Client } from "@steadfetch/http/oauth2";
import { twitch } from "@steadfetch/http/providers";
import { RedisStore } from "@steadfetch/http/stores";

// Not needed where @types/bun is installed.
declare const Bun: {
  RedisClient: new (url: string, options: { maxRetries: number }) => {
    send(name: string, args: string[]): Promise<unknown>;
  };
};

const { TWITCH_CLIENT_ID: clientId, TWITCH_CLIENT_SECRET: clientSecret, REDIS_URL } = process.env;
if (!clientId || !clientSecret || !REDIS_URL) {
  throw new Error("Set TWITCH_CLIENT_ID, TWITCH_CLIENT_SECRET and REDIS_URL");
}

// By default the client stops reconnecting after a few tries.
const redis = new Bun.RedisClient(REDIS_URL, { maxRetries: 2 ** 31 - 1 });
const store = new RedisStore(([name, ...args]) => redis.send(name!, args));
const client = new OAuth2Client({ ...twitch, clientId, clientSecret, store });

const factory = new Service({
  baseUrl: "https://api.twitch.tv/helix",
  rateLimiter: new RateLimiter({ requestsPerSecond: 10, store }),
  // Bun drops a connection that has been idle for 10 seconds.
  timeout: 9000,
  onEvent(event) {
    if (event.type === "store") console.warn("The limit is not being shared:", event.error);
  },
}).createFactory({ authorizers: [client.clientCredentials()] });

export default {
  async fetch({ url, signal }: Request): Promise<Response> {
    const name = new URL(url).searchParams.get("name");
    if (!name) return new Response("Add ?name=", { status: 400 });
    using api = factory.createLoader({ signal });
    try {
      return Response.json(await api.get("/games", { query: { name } }).json());
    } catch (error) {
      if (!signal.aborted) console.error(error);
      return new Response("Twitch could not be reached.", { status: 502 });
    }
  },
};
