/**
 * Calls an API as the application itself, with no user. One token serves all calls, and a new one
 * is fetched when it expires or is refused.
 *
 *     TWITCH_CLIENT_ID=... TWITCH_CLIENT_SECRET=... deno run -A oauth_client_credentials.ts NAME...
 *
 * @module
 */
import process from "node:process";
import { createLoader } from "@steadfetch/http";
import { OAuth2Client } from "@steadfetch/http/oauth2";
import { twitch } from "@steadfetch/http/providers";

const { TWITCH_CLIENT_ID: clientId, TWITCH_CLIENT_SECRET: clientSecret } = process.env;
if (!clientId || !clientSecret) throw new Error("Set TWITCH_CLIENT_ID and TWITCH_CLIENT_SECRET");

// For a provider that has no preset, give `tokenEndpoint` and `origins` in place of `...twitch`.
const client = new OAuth2Client({ ...twitch, clientId, clientSecret });

const api = createLoader({
  baseUrl: "https://api.twitch.tv/helix",
  authorizers: [client.clientCredentials()],
});
const names = process.argv.slice(2);
console.log(await Promise.all(names.map((name) => api.get("/games", { query: { name } }).json())));
