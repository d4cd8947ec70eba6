/**
 * An authorizer for an API that wants each request signed with a shared secret and the time. It
 * signs every attempt afresh, and sets its clock by the server's when a signature is refused.
 *
 *     API_URL=https://... API_SECRET=... deno run --allow-net --allow-env custom_authorizer.ts
 *
 * @module
 */
import process from "node:process";
import { type Authorizer, createLoader, type OutgoingRequest } from "@steadfetch/http";

const encoder = new TextEncoder();

class HmacAuthorizer implements Authorizer {
  readonly #origin: string;
  readonly #key: CryptoKey;
  /** How far the server's clock is ahead of this one. */
  #skew = 0;

  constructor(origin: string, key: CryptoKey) {
    this.#origin = origin;
    this.#key = key;
  }

  // Compare whole origins: a prefix would also match https://api.example.com.evil.test.
  matches(url: URL): boolean {
    return url.origin === this.#origin;
  }

  async authorize({ method, url, headers, body = "" }: OutgoingRequest): Promise<void> {
    if (typeof body !== "string") throw new TypeError("Only text and JSON can be signed");
    const timestamp = String(Math.floor((Date.now() + this.#skew) / 1000));
    const text = [timestamp, method, url.pathname + url.search, body].join("\n");
    const signature = await crypto.subtle.sign("HMAC", this.#key, encoder.encode(text));
    headers.set("x-timestamp", timestamp);
    headers.set("x-signature", btoa(String.fromCharCode(...new Uint8Array(signature))));
  }

  // Runs after a 401. A replay is worthwhile only if the time was what was wrong.
  recover(request: OutgoingRequest, response: Response): boolean {
    const serverTime = Date.parse(response.headers.get("date") ?? "");
    const signedTime = Number(request.headers.get("x-timestamp")) * 1000;
    const wasOff = Math.abs(serverTime - signedTime) > 30_000;
    if (wasOff) this.#skew = serverTime - Date.now();
    return wasOff;
  }
}

const { API_URL: baseUrl, API_SECRET: secret } = process.env;
if (!baseUrl || !secret) throw new Error("Set API_URL and API_SECRET");

const algorithm = { name: "HMAC", hash: "SHA-256" };
const key = await crypto.subtle.importKey("raw", encoder.encode(secret), algorithm, false, [
  "sign",
]);
const api = createLoader({
  baseUrl,
  authorizers: [new HmacAuthorizer(new URL(baseUrl).origin, key)],
});
console.log(await api.post("/orders", { json: { item: "tea" } }).text());
