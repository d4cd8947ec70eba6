/**
 * OAuth 2: logs users in, keeps their tokens in a store, and refreshes them once for all calls.
 *
 * ```ts
 * import { createLoader } from "@steadfetch/http";
 * import { OAuth2Client } from "@steadfetch/http/oauth2";
 *
 * const client = new OAuth2Client({
 *   issuer: "https://login.example.com",
 *   origins: ["https://api.example.com"],
 *   clientId: "my-app",
 *   redirectUri: "https://app.example.com/callback",
 * });
 * const session = client.session("user-1");
 * console.log("Log in at", (await session.startLogin()).href);
 * await session.finishLogin(prompt("The URL that you were sent back to:")!);
 * const me = await createLoader({ authorizers: [session] }).get("https://api.example.com/me").json();
 * ```
 *
 * @module
 */
export { OAuth2Client } from "./client.ts";
export type {
  ClientAuthentication,
  ClientCredentialsOptions,
  OAuth2ClientOptions,
} from "./options.ts";
export type {
  DevicePrompt,
  OAuth2Params,
  OAuth2Session,
  OAuth2Tokens,
  StartLoginOptions,
} from "./types.ts";
