/**
 * Presets: the endpoints and quirks of well-known providers, as plain data. None has been tried
 * against the live service.
 *
 * @example
 * ```ts
 * import { OAuth2Client } from "@steadfetch/http/oauth2";
 * import { spotify } from "@steadfetch/http/providers";
 *
 * const client = new OAuth2Client({
 *   ...spotify,
 *   clientId: "my-client-id",
 *   redirectUri: "https://app.example.com/callback",
 * });
 * ```
 *
 * @module
 */

export * from "./oauth1.ts";
export * from "./oauth2.ts";
export type { OAuth1Preset, OAuth2Preset } from "./preset.ts";
