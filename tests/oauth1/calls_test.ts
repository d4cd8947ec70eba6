import { assertEquals, assertFalse, assertGreaterOrEqual, assertRejects } from "@std/assert";
import { FakeTime } from "@std/testing/time";
import {
  AuthorizationError,
  createLoader,
  HttpError,
  RateLimiter,
  Resolver,
} from "@steadfetch/http";
import { OAuth1Client } from "@steadfetch/http/oauth1";
import { advance } from "../support/fake_time.ts";
import { MockServer } from "../support/mock_server.ts";
import { approve, OAuth1Server } from "./provider.ts";
import { type Options, protocolOf } from "./support.ts";

const retry = { backoff: { initial: 1 } };

function sessionOf(server: OAuth1Server, options: Options = {}) {
  const session = new OAuth1Client({ ...server.options, ...options }).session("user");
  return { session, api: createLoader({ baseUrl: server.origin, authorizers: [session] }) };
}

async function logIn(session) {
  await session.finishLogin(await approve(await session.startLogin()));
}

for (const placement of ["header", "query"] as const) {
  const loaderOf = (server: OAuth1Server, options = {}) => {
    const authorizer = new OAuth1Client({ ...server.options, placement }).authorizer();
    return createLoader({ baseUrl: server.origin, authorizers: [authorizer], retry, ...options });
  };

  Deno.test(`OAuth1 calls: every kind of body arrives properly signed (${placement})`, async () => {
    await using server = new OAuth1Server();
    using api = loaderOf(server);
    const form = new URLSearchParams("a=1+2&a=%21*%27%28%29&é=");
    const multipart = new FormData();
    multipart.set("a", "1");
    const query = { a: ["é", ""], "b c": "+" };
    await api.post("/", { query, body: form }).json();
    await api.post("/", { query, json: { a: 1 } }).json();
    await api.post("/", { query, body: multipart }).json();
    await api.post("/", { body: new Blob(["a=1"], { type: "application/x-www-form-urlencoded" }) })
      .json();
    await api.request(new Request(server.url("/?q=1"), { method: "PUT", body: form })).json();
    await api.post("/").modify((request) => request.url.searchParams.set("late", "1")).json();
    assertEquals(server.requests.length, 6);
  });

  Deno.test(`OAuth1 calls: each retry and hop is signed anew, and no other origin (${placement})`, async () => {
    await using elsewhere = new MockServer({ json: "done" });
    await using server = new OAuth1Server();
    const echo = ({ url }) => ({ status: 303, headers: { location: `/b${url.search}` } });
    server.on("POST /a", server.signed(429), server.signed(echo));
    server.on(
      "GET /b",
      server.signed(503),
      server.signed({ status: 302, headers: { location: elsewhere.url() } }),
    );
    using api = loaderOf(server);
    assertEquals(await api.post("/a?q=1", { body: new URLSearchParams("f=1") }).json(), "done");
    assertEquals(
      new Set(server.requests.map((request) => protocolOf(request).oauth_nonce)).size,
      4,
    );
    assertEquals(protocolOf(elsewhere.requests[0]), {});
  });

  Deno.test(`OAuth1 calls: a failover is signed for the address that is used (${placement})`, async () => {
    await using primary = new OAuth1Server();
    await using backup = new OAuth1Server();
    primary.on("*", primary.signed(502));
    const resolver = new Resolver({
      addresses: { [primary.origin]: [primary.origin, backup.origin] },
    });
    using api = loaderOf(primary, { resolver });
    assertEquals(await api.get("/me?a=1").json(), {});
    assertEquals([primary.requests.length, backup.requests.length], [1, 1]);
  });
}

Deno.test("OAuth1 calls: the timestamp is taken after the limiter's wait", async () => {
  using time = new FakeTime();
  const url = "https://api.example.com/a";
  const client = new OAuth1Client({
    consumerKey: "k",
    consumerSecret: "s",
    origins: ["api.example.com"],
  });
  const rateLimiter = new RateLimiter();
  rateLimiter.pause(url, 50_000);
  using api = createLoader({
    rateLimiter,
    authorizers: [client.authorizer()],
    fetch: (url, init) =>
      Promise.resolve(
        Response.json(protocolOf({ url: new URL(url), headers: new Headers(init.headers) })),
      ),
  });
  const call = api.get(url).json();
  await advance(time, 55_000);
  assertGreaterOrEqual(Number((await call).oauth_timestamp), Math.floor(time.start / 1000) + 50);
});

Deno.test("OAuth1 calls: one login serves all waiting calls, and another follows a revocation", async () => {
  await using server = new OAuth1Server();
  const { api } = sessionOf(server, { login: logIn });
  for (const token of ["access-3", "access-6"]) {
    const answers = await Promise.all(Array.from({ length: 30 }, () => api.get("/me").json()));
    assertEquals(new Set(answers.map((answer) => answer.token)), new Set([token]));
    server.secrets.clear();
  }
  assertEquals(server.requestsTo("/request").length, 2);
});

Deno.test("OAuth1 calls: with no login callback, a call needs a stored token", async () => {
  await using server = new OAuth1Server();
  const { api, session } = sessionOf(server);
  const assertLoginRequired = async () => {
    const error = await assertRejects(() => api.get("/me").json(), AuthorizationError);
    assertEquals(error.code, "login_required");
  };
  await assertLoginRequired();
  await logIn(session);
  assertEquals(await api.get("/me").json(), { token: "access-3" });
  await session.logout();
  await assertLoginRequired();
  assertEquals(server.requestsTo("/me").length, 1);
});

Deno.test("OAuth1 calls: a 401 that is not about the token starts no login", async () => {
  await using server = new OAuth1Server();
  const options = { login: logIn, consumerSecret: "wrong-secret", placement: "query" } as const;
  const { api, session } = sessionOf(server, options);
  server.secrets.set("the-token", "the-secret");
  await session.setTokens({ token: "the-token", tokenSecret: "the-secret" });
  const error = await assertRejects(() => api.get("/me").json(), HttpError);
  assertEquals([error.body, server.requests.length], ["oauth_problem=signature_invalid", 1]);
  assertFalse(/the-token|secret/.test(Deno.inspect(error)));
});
