import { assertEquals } from "@std/assert";
import { delay } from "@std/async";
import { hang, redirect, slow } from "../support/answers.ts";
import { launchBrowser, servePage } from "../support/browser.ts";
import { MockServer } from "../support/mock_server.ts";
import { runOn } from "../support/runtimes.ts";
import { testWith } from "../support/tools.ts";
import { startWorker } from "../support/workerd.ts";

const headers = { "access-control-allow-origin": "*" };
const tokens = (n) => ({ headers, json: { access_token: `a${n}`, refresh_token: `r${n}` } });

/** A provider that sends the user straight back, and an API that echoes the token. */
function startProvider(...tokenAnswers) {
  return new MockServer()
    .on(
      "GET /authorize",
      ({ url: { searchParams: query } }) =>
        redirect(`${query.get("redirect_uri")}?code=c&state=${query.get("state")}`),
    )
    .on("POST /token", ...tokenAnswers)
    .on("GET /api", (request) => ({ body: request.headers.get("authorization") }));
}

const preamble = ({ origin }, redirectUri = "my-app://callback") => `
  import { createLoader } from "@steadfetch/http";
  import { OAuth2Client } from "@steadfetch/http/oauth2";
  const client = new OAuth2Client({
    authorizationEndpoint: "${origin}/authorize",
    tokenEndpoint: "${origin}/token",
    origins: ["${origin}"],
    clientId: "app",
    redirectUri: "${redirectUri}",
  });
  const session = client.session("user");
  const api = createLoader({ baseUrl: "${origin}", authorizers: [session] });
  const expire = async () => session.setTokens({ ...await session.getTokens(), expiresAt: 0 });
  const logIn = async () => {
    const answer = await fetch(await session.startLogin(), { redirect: "manual" });
    await session.finishLogin(answer.headers.get("location"));
  };
`;

for (const runtime of ["bun", "node"] as const) {
  testWith([runtime], `${runtime}: logs in, refreshes once, and exits`, async () => {
    await using server = startProvider(tokens(1), tokens(2), 500);
    const script = `${preamble(server)}
      await logIn();
      await expire();
      console.log(...await Promise.all([1, 2].map(() => api.get("/api").text())));
    `;
    assertEquals(await runOn(runtime, script), "Bearer a2 Bearer a2\n");
  });
}

const worker = (server) =>
  `${preamble(server)}
  export default {
    async fetch(request) {
      const { pathname } = new URL(request.url);
      if (pathname === "/login") await logIn().then(expire);
      if (pathname === "/call") return new Response(await api.get("/api").text());
      if (pathname === "/leave") {
        api.get("/api").text();
        await fetch("${server.url("/until-refreshing")}");
      }
      return new Response("done");
    },
  };
`;
const get = async (url) => await (await fetch(url)).text();

Deno.test("workerd: requests share a session at module scope, and one refresh", async () => {
  await using server = startProvider(tokens(1), slow(500, tokens(2)), 500);
  await using running = await startWorker(worker(server));
  assertEquals(await get(running.url("/login")), "done");
  const calls = Array.from({ length: 20 }, () => get(running.url("/call")));
  assertEquals(await Promise.all(calls), Array(20).fill("Bearer a2"));
});

Deno.test("workerd: a call takes over from a request that ended, before its lease does", async () => {
  await using server = startProvider(tokens(1), hang, tokens(2));
  server.on("/until-refreshing", async () => {
    while (server.requestsTo("/token").length < 2) await delay(10);
    return 204;
  });
  await using running = await startWorker(worker(server));
  await get(running.url("/login"));
  await get(running.url("/leave"));
  const calls = [1, 2, 3].map(() => get(running.url("/call")));
  assertEquals(await Promise.all(calls), Array(3).fill("Bearer a2"));
  const [, left, heir, ...more] = server.requestsTo("/token");
  assertEquals([heir.at - left.at < 11_000, more], [true, []]);
});

testWith(["chromium"], "chromium: a login spans a page load, with no preflight", async () => {
  await using server = startProvider(tokens(1), tokens(2));
  await using app = new MockServer();
  const script = `${preamble(server, app.url("/"))}
    if (location.search) {
      await session.finishLogin(location.href);
      document.title = (await session.refresh()).accessToken + " " + sessionStorage.length;
    } else location.assign(await session.startLogin());
  `;
  await servePage(app, "/", script);
  await using browser = await launchBrowser();
  const page = await browser.newPage();
  await page.goto(app.url("/"), { waitUntil: "commit" });
  await page.waitForFunction("/^a\\d/.test(document.title)");
  assertEquals(await page.title(), "a2 0");
  const requests = server.requestsTo("/token");
  assertEquals(requests.map(({ method }) => method), ["POST", "POST"]);
  assertEquals(new URLSearchParams(requests[0].body).get("code_verifier").length, 43);
});
