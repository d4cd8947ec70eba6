/** A small OAuth 2 provider that approves every login, checks PKCE and rotates its tokens. */
import { createHash } from "node:crypto";
import type { Handler } from "../support/mock_server.ts";

export function oauth2Provider(): Handler {
  const challenges = new Map<string, string | null>();
  let [issued, isLive] = [0, false];

  function isGranted(form: URLSearchParams): boolean {
    if (form.has("refresh_token")) return form.get("refresh_token") === `refresh-${issued}`;
    if (!form.has("code")) return form.get("grant_type") === "client_credentials";
    const hash = createHash("sha256").update(form.get("code_verifier") ?? "").digest("base64url");
    return challenges.get(form.get("code")!) === hash && challenges.delete(form.get("code")!);
  }

  return ({ url, path, headers, body }) => {
    const { origin, searchParams: query } = url;
    if (path.startsWith("/.well-known/")) {
      const json = {
        issuer: origin,
        authorization_endpoint: `${origin}/authorize`,
        token_endpoint: `${origin}/token`,
        revocation_endpoint: `${origin}/revoke`,
      };
      return { json };
    }
    if (path === "/authorize") {
      const code = crypto.randomUUID();
      challenges.set(code, query.get("code_challenge"));
      const back = new URLSearchParams({ code, state: query.get("state")! });
      return { status: 302, headers: { location: `${query.get("redirect_uri")}?${back}` } };
    }
    if (path === "/token") {
      if (!isGranted(new URLSearchParams(body))) {
        return { status: 400, json: { error: "invalid_grant" } };
      }
      [issued, isLive] = [issued + 1, true];
      const tokens = { access_token: `access-${issued}`, refresh_token: `refresh-${issued}` };
      return { json: { ...tokens, token_type: "Bearer", expires_in: 3600 } };
    }
    if (path === "/expire" || path === "/revoke") isLive = false;
    if (path !== "/me") return 200;
    const token = `access-${issued}`;
    return isLive && headers.get("authorization") === `Bearer ${token}` ? { json: token } : 401;
  };
}
