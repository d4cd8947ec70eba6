/**
 * OAuth 1.0a (RFC 5849) on WebCrypto: logins, and a fresh signature for every attempt.
 *
 * @module
 */

export { OAuth1Client } from "./client.ts";
export type {
  OAuth1ClientOptions,
  OAuth1LoginOptions,
  OAuth1Params,
  OAuth1Session,
  OAuth1Tokens,
} from "./options.ts";
