/** How a request is signed. */
export type SignatureMethod = "HMAC-SHA1" | "HMAC-SHA256" | "RSA-SHA1" | "PLAINTEXT";

/** The options of an `OAuth1Client` that shape its signatures. */
export interface SigningOptions {
  /** The application's key. */
  consumerKey: string;
  /** The application's secret. Every method but `RSA-SHA1` needs it. */
  consumerSecret?: string | undefined;
  /**
   * How requests are signed.
   * @default {"HMAC-SHA1"}
   */
  signatureMethod?: SignatureMethod | undefined;
  /** The key for `RSA-SHA1`: unencrypted PKCS#8 or PKCS#1 PEM, or a `CryptoKey`. */
  privateKey?: string | CryptoKey | undefined;
  /**
   * Where the `oauth_` parameters go: the `Authorization` header, or the query.
   * @default {"header"}
   */
  placement?: "header" | "query" | undefined;
  /** The `realm` of the `Authorization` header. It is not signed, and never goes in the query. */
  realm?: string | undefined;
  /**
   * Whether `oauth_body_hash` covers a body that is not a form.
   * @default {false}
   */
  bodyHash?: boolean | undefined;
  /**
   * The value of `oauth_version`. `false` leaves it out.
   * @default {"1.0"}
   */
  version?: string | boolean | undefined;
  /** Gives `oauth_nonce`, in place of a random value. */
  nonce?: (() => string) | undefined;
  /** Gives the time of a signature in epoch milliseconds, in place of `Date.now()`. */
  now?: (() => number) | undefined;
}
