/**
 * Looks up games on Twitch. However many copies run on one database, they send 10 requests a second
 * between them, stop together when one is told to, and use one token.
 *
 *     export TWITCH_CLIENT_ID=... TWITCH_CLIENT_SECRET=...
 *     deno run -A --unstable-kv fleet_deno_kv.ts # creates the database, which two at once cannot
 *     deno run -A --unstable-kv fleet_deno_kv.ts Tetris Chess &
 *     deno run -A --unstable-kv fleet_deno_kv.ts Minecraft Portal
 *
 * @module
 */
import { createLoader, RateLimiter } from "@steadfetch/http";
import { OAuth2Client } from "@steadfetch/http/oauth2";
import { twitch } from "@steadfetch/http/providers";
import { DenoKvStore } from "@steadfetch/http/stores";

const { TWITCH_CLIENT_ID: clientId, TWITCH_CLIENT_SECRET: clientSecret } = Deno.env.toObject();
if (!clientId || !clientSecret) throw new Error("Set TWITCH_CLIENT_ID and TWITCH_CLIENT_SECRET");

using kv = await Deno.openKv(Deno.env.get("KV_PATH") ?? "fleet.sqlite");
const store = new DenoKvStore(kv);

using api = createLoader({
  baseUrl: "https://api.twitch.tv/helix",
  // Every process sets the same rate. It is the rate of them all, not of each.
  rateLimiter: new RateLimiter({ requestsPerSecond: 10, store }),
  authorizers: [new OAuth2Client({ ...twitch, clientId, clientSecret, store }).clientCredentials()],
  onEvent(event) {
    if (event.type === "store") console.warn("The limit is not being shared:", event.error);
  },
});

await Promise.all(Deno.args.map(async (name) => {
  const { data } = await api.get("/games", { query: { name } }).json<{ data: { id: string }[] }>();
  console.log(`${name}: ${data[0]?.id ?? "unknown"}`);
}));
