/**
 * Logs in from the command line. The first run opens the browser; later runs use the stored tokens,
 * and refresh them when they expire.
 *
 * Register an app at Spotify with the redirect URI `http://127.0.0.1/callback`, then:
 *
 *     SPOTIFY_CLIENT_ID=... deno run -A oauth_command_line.ts [logout]
 *
 * @module
 */
import { homedir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { createLoader } from "@steadfetch/http";
import { FileStore, loopbackLogin } from "@steadfetch/http/native";
import { OAuth2Client } from "@steadfetch/http/oauth2";
import { spotify } from "@steadfetch/http/providers";

const clientId = process.env.SPOTIFY_CLIENT_ID;
if (!clientId) throw new Error("Set SPOTIFY_CLIENT_ID");

// A program on a user's machine can keep no secret. PKCE protects its login instead.
const session = new OAuth2Client({
  ...spotify,
  clientId,
  // With no port here, a free one is chosen. Write one in for a provider that insists on it.
  redirectUri: "http://127.0.0.1/callback",
  scopes: ["user-read-email"],
  store: new FileStore(join(homedir(), ".config", "steadfetch-example", "tokens.json")),
  login: loopbackLogin(),
}).session("me");

if (process.argv[2] === "logout") {
  await session.logout();
} else {
  const api = createLoader({ baseUrl: "https://api.spotify.com/v1", authorizers: [session] });
  console.log(await api.get("/me").json());
}
