/** Bearer tokens, OAuth 2 and OAuth 1.0a. */
import { BearerAuthorizer, MemoryStore } from "@steadfetch/http";
import { OAuth1Client } from "@steadfetch/http/oauth1";
import { OAuth2Client } from "@steadfetch/http/oauth2";
import { EncryptedStore } from "@steadfetch/http/stores";
import { fails, same, times } from "./check.ts";
import { collect, type Server } from "./stage.ts";

export const { cases, test } = collect();

const count = async (server: Server, path: string) =>
  (await server.requests()).filter((request) => request.path === path).length;

const clientOf = ({ origin }: Server, options = {}) =>
  new OAuth2Client({ issuer: origin, origins: [origin], clientId: "app", ...options });

/** Plays the user, who approves at once. Gives the callback's URL. */
const approve = async (url: URL) => (await fetch(url)).url;

test("BearerAuthorizer: ten refused calls share one refresh", async (stage) => {
  const server = await stage.mock(["only", "Bearer token-2"]);
  let issued = 0;
  const getToken = () => `token-${++issued}`;
  const authorizers = [new BearerAuthorizer({ origins: [server.origin], getToken })];
  const loader = server.loader({ authorizers });
  await Promise.all(times(10, () => loader.post("/", { json: 1 }).text()));
  same(issued, 2);
});

test("OAuth 2: discovery, a PKCE login, one refresh for ten calls, and logout", async (stage) => {
  const server = await stage.start("oauth2");
  const store = new EncryptedStore(new MemoryStore(), ["a secret of at least 32 characters"]);
  const options = { redirectUri: `${server.origin}/callback`, store };
  const callback = await approve(await clientOf(server, options).session("user").startLogin());
  const session = clientOf(server, options).session("user");
  await session.finishLogin(callback);
  const loader = server.loader({ authorizers: [session] });
  same(await loader.get("/me").json(), "access-1");
  await loader.post("/expire").text();
  same(await Promise.all(times(10, () => loader.get("/me").json())), times(10, () => "access-2"));
  same(await count(server, "/token"), 2);
  same(await session.logout(), { revoked: true });
  await fails(loader.get("/me"), { name: "AuthorizationError", code: "login_required" });
});

test("OAuth 2: client credentials, with a secret and with a private key", async (stage) => {
  const algorithm = { name: "ECDSA", namedCurve: "P-256" };
  const { privateKey } = await crypto.subtle.generateKey(algorithm, false, ["sign"]);
  const server = await stage.start("oauth2");
  for (const options of [{ clientSecret: "secret" }, { privateKey }]) {
    const authorizers = [clientOf(server, options).clientCredentials()];
    await server.loader({ authorizers }).get("/me").json();
  }
  const [basic, signed] = (await server.requests()).filter(({ path }) => path === "/token");
  same(basic.headers.authorization, `Basic ${btoa("app:secret")}`);
  same(new URLSearchParams(signed.body).get("client_assertion").split(".").length, 3);
});

test("OAuth 2: an ended grant asks for a login", async (stage) => {
  const server = await stage.start("oauth2");
  const session = clientOf(server).session("user");
  await session.setTokens({ accessToken: "old", refreshToken: "ended" });
  await fails(server.loader({ authorizers: [session] }).get("/me"), { code: "login_required" });
});

async function refreshAt({ origin }: Server) {
  const client = new OAuth2Client({ origins: [origin], clientId: "app", tokenEndpoint: origin });
  await client.session("user").setTokens({ accessToken: "old", refreshToken: "only-once" });
  await fails(client.session("user").refresh(), { code: "refresh_failed" });
}

test("OAuth 2: a token request follows no redirect", async (stage) => {
  const server = await stage.mock(["redirect", "/elsewhere", 307]);
  await refreshAt(server);
  same((await server.requests()).length, 1);
});

test("OAuth 2: a refresh token is sent once when a reused connection dies", async (stage) => {
  const server = await stage.raw(["whole", "ok"], ["drop"]);
  await (await fetch(server.origin)).text();
  await server.requests();
  await refreshAt(server);
  same((await server.requests()).length, 2);
}, ["chromium"]);

test("OAuth 1.0a: a login, and a signed form that the provider verifies", async (stage) => {
  const server = await stage.start("oauth1");
  const { origin } = server;
  const session = new OAuth1Client({
    consumerKey: "consumer-key",
    consumerSecret: "consumer secret/+",
    origins: [origin],
    requestTokenEndpoint: `${origin}/request`,
    authorizationEndpoint: `${origin}/authorize`,
    tokenEndpoint: `${origin}/token`,
    redirectUri: `${origin}/callback`,
  }).session("user");
  await session.finishLogin(await approve(await session.startLogin()));
  const init = { body: new URLSearchParams({ status: "é & *" }), query: { q: "a b" } };
  const { token } = await server.loader({ authorizers: [session] }).post("/post", init).json();
  same(token.split("-")[0], "access");
}, ["chromium"]);
