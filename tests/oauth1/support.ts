/** Signs requests by hand, and reads signed ones, for the OAuth 1.0a tests. */
import type { OutgoingRequest } from "@steadfetch/http";
import { OAuth1Client } from "@steadfetch/http/oauth1";

export type Options = Partial<ConstructorParameters<typeof OAuth1Client>[0]>;

export interface Unsigned {
  method?: string;
  url: string;
  headers?: HeadersInit;
  body?: OutgoingRequest["body"];
}

export async function sign(
  { method = "POST", url, headers, body }: Unsigned,
  options: Options = {},
  tokens?: { token: string; tokenSecret?: string },
): Promise<OutgoingRequest> {
  const request = { method, url: new URL(url), headers: new Headers(headers), body };
  const client = new OAuth1Client({
    consumerKey: "key",
    consumerSecret: "secret",
    origins: [request.url.origin],
    ...options,
  });
  await client.authorizer(tokens).authorize(request);
  return request;
}

/** The `oauth_` parameters and the realm of a request, from its header or else its query. */
export function protocolOf({ url, headers }: { url: URL; headers: Headers }) {
  const header = headers.get("authorization");
  const entries = header
    ? [...header.matchAll(/(\w+)="([^"]*)"/g)].map((m) => [m[1], decodeURIComponent(m[2])])
    : [...url.searchParams].filter(([name]) => name.startsWith("oauth_"));
  return Object.fromEntries(entries) as Record<string, string>;
}
