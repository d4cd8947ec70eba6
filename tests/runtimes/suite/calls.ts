/** Calls, retries, limits, lifetimes and redirects. */
import { createLoader, HttpError, RateLimiter, Resolver } from "@steadfetch/http";
import { collectGarbage, fails, holds, same, sleep, times, until } from "./check.ts";
import { collect } from "./stage.ts";

export const { cases, test } = collect();

const ok = { json: "ok" };

test("a call joins its URL, sends JSON and reads JSON", async (stage) => {
  const server = await stage.mock(["echo"]);
  const loader = server.loader({ baseUrl: `${server.origin}/v1`, headers: { "x-app": "a" } });
  const seen = await loader.patch("/notes", { json: { text: "é" }, query: { id: [1, 2] } }).json();
  same([seen.method, seen.url], ["PATCH", `${server.origin}/v1/notes?id=1&id=2`]);
  same([seen.body, seen.headers["content-type"]], ['{"text":"é"}', "application/json"]);
  same(seen.headers["x-app"], "a");
});

test("userAgent and acceptLanguage are sent, but a browser keeps its own agent", async (stage) => {
  const server = await stage.mock(["echo"]);
  const loader = server.loader({ userAgent: "app/1", acceptLanguage: ["sv", "en"] });
  const { headers } = await loader.get("/").json();
  same(headers["user-agent"], stage.here({ chromium: globalThis.navigator?.userAgent }, "app/1"));
  holds(/^sv, ?en;q=/.test(headers["accept-language"]), "the languages have q-values");
});

test("loader.fetch takes a Request, replays its body and gives a Response", async (stage) => {
  const server = await stage.mock(503, ["echo"]);
  const { fetch } = server.loader();
  const response = await fetch(new Request(`${server.origin}/a`, { method: "PUT", body: "text" }));
  holds(response instanceof Response, "it is a Response");
  same([response.url, (await response.json()).body], [`${server.origin}/a`, "text"]);
});

test("a Request's signal and redirect mode are honored", async (stage) => {
  const server = await stage.mock(["redirect", "/b"]);
  const { fetch } = server.loader();
  await fails(fetch(new Request(server.origin, { signal: AbortSignal.abort() })), {
    name: "AbortError",
  });
  const response = await fetch(new Request(server.origin, { redirect: "manual" }));
  same(response.status, stage.here({ chromium: 0 }, 302));
  same((await server.requests()).length, 1);
});

test("the runtime's fetch, or another loader's, serves as the transport", async (stage) => {
  const server = await stage.mock(["echo"]);
  for (const fetch of [globalThis.fetch, createLoader().fetch]) {
    same((await server.loader({ fetch }).post("/", { body: "a" }).json()).body, "a");
  }
});

test("a refused status is an HttpError, and a Response from loader.fetch", async (stage) => {
  const server = await stage.mock({ status: 503, body: "busy" });
  const error = await fails(server.loader().get("/"), { status: 503, body: "busy" });
  holds(error instanceof HttpError, "it is an HttpError");
  same(await (await server.loader().fetch("/")).text(), "busy");
  same((await server.requests()).length, 8);
});

test("HEAD and 204 have no body", async (stage) => {
  const loader = (await stage.mock({ body: "text" }, 204)).loader();
  same([await loader.head("/").text(), await loader.get("/").json()], ["", undefined]);
});

test("a data: URL goes straight to the transport", async () => {
  same(await createLoader().get("data:application/json,[1]").json(), [1]);
}, ["workerd"]);

test("Retry-After holds back every call to the endpoint, a POST too", async (stage) => {
  const server = await stage.mock(["retryAfter", 0.3], ok);
  let other;
  const loader = server.loader({
    onEvent: ({ type }) => type === "throttle" && (other = sleep(0).then(() => loader.get("/"))),
  });
  same(await loader.post("/", { json: 1 }).json(), "ok");
  same(await (await other).json(), "ok");
  const [first, ...rest] = await server.requests();
  same(rest.map(({ at }) => at - first.at >= 295), [true, true]);
});

test("a set rate paces calls", async (stage) => {
  const server = await stage.mock(ok);
  const loader = server.loader({ rateLimiter: new RateLimiter({ requestsPerSecond: 25 }) });
  const startedAt = Date.now();
  await Promise.all(times(6, () => loader.get("/").json()));
  (await server.requests()).forEach(({ at }, index) =>
    holds(at - startedAt >= index * 40 - 5, `call ${index} waits its turn`)
  );
});

test("a POST is repeated after a 500 only with an idempotency key", async (stage) => {
  const server = await stage.mock(500, 500, ok);
  await fails(server.loader().post("/", { json: 1 }), { status: 500 });
  same(await server.loader().post("/", { json: 1, idempotencyKey: true }).json(), "ok");
  const [none, key, again] = (await server.requests()).map((r) => r.headers["idempotency-key"]);
  holds(!none && key && key === again, "both attempts have one key");
});

test("a call fails over from a dead address and from a 502", async (stage) => {
  const servers = [await stage.start("dead"), await stage.mock(502), await stage.mock(ok)];
  const origins = servers.map(({ origin }) => origin);
  const resolver = new Resolver({ addresses: { [origins[0]]: origins }, cooldown: 60_000 });
  const loader = servers[0].loader({ resolver, retry: 0 });
  same([await loader.get("/").json(), await loader.get("/").json()], ["ok", "ok"]);
  same((await servers[1].requests()).length, 1);
});

test("a hedge overtakes a slow attempt", async (stage) => {
  const [slow, quick] = [await stage.mock(["hang"]), await stage.mock(ok)];
  const resolver = new Resolver({ addresses: { [slow.origin]: [slow.origin, quick.origin] } });
  same(await slow.loader({ resolver, hedgeAfter: 20 }).get("/").json(), "ok");
});

test("timeout and attemptTimeout end a silent call", async (stage) => {
  const loader = (await stage.mock(["hang"])).loader({ retry: 0 });
  await fails(loader.get("/", { timeout: 30 }), { name: "TimeoutError", code: "timeout" });
  await fails(loader.get("/", { attemptTimeout: 30 }), { code: "attempt_timeout" });
});

test("a cancelled call rejects with the very reason, and hangs up", async (stage) => {
  const server = await stage.mock(["hang"]);
  const [controller, reason] = [new AbortController(), { why: "mine" }];
  const failure = fails(server.loader({ signal: controller.signal }).get("/"));
  await until("the request", async () => (await server.requests()).length);
  controller.abort(reason);
  holds(await failure === reason, "the reason is not a copy");
  await until("the hang-up", async () => (await server.requests())[0].hungUp);
});

test("`using` closes a loader", async (stage) => {
  const server = await stage.mock(["hang"]);
  let failure;
  {
    using loader = server.loader();
    failure = fails(loader.get("/"), { name: "AbortError" });
  }
  await failure;
});

test("close ends a body that is being read, or is read later", async (stage) => {
  const server = await stage.raw(["stall", "whole text", 5]);
  for (const isEarly of [true, false]) {
    const loader = server.loader();
    const response = await loader.fetch("/");
    const read = () => fails(response.text(), { name: "AbortError" });
    const reading = isEarly ? read() : sleep(0).then(read);
    loader.close();
    await reading;
  }
});

test("close ends a body whose Response has been garbage collected", async (stage) => {
  const loader = (await stage.raw(["stall", "whole text", 5])).loader();
  const reads = [
    (response) => response.text(),
    (response) => response.clone().text(),
    (response) => response.body.pipeTo(new WritableStream()),
  ];
  const errors = [];
  for (const read of reads) {
    await loader.fetch("/").then((response) => void read(response).catch((e) => errors.push(e)));
  }
  await collectGarbage();
  loader.close();
  await until("the failures", () => errors.length === reads.length);
});

test("twenty thousand calls in a row leave no timer behind", async () => {
  // workerd allows a request ten thousand timers.
  const loader = createLoader({ fetch: () => new Response(null, { status: 204 }) });
  for (let count = 0; count < 20_000; count++) await loader.get("https://example.com/");
}, ["deno", "bun", "node", "chromium"]);

test("a followed redirect shows in url and redirected, in a clone too", async (stage) => {
  const server = await stage.mock(["redirect", "/b", 303], ["echo"]);
  const response = await server.loader().post("/a", { body: "text" });
  const copy = response.clone();
  for (const each of [response, copy]) {
    same([each.url, each.redirected], [`${server.origin}/b`, true]);
    const { method, body } = await each.json();
    same([method, body], ["GET", ""]);
  }
});

test("a 307 sends the body again, and a Location may be raw UTF-8", async (stage) => {
  const moved = { status: 307, headers: { location: "/caf\xc3\xa9" } };
  const server = await stage.raw(["whole", "", moved], ["whole", "ok"]);
  same(await server.loader().post("/", { body: "text" }).text(), "ok");
  const { method, path, body } = (await server.requests())[1];
  same([method, path, body], ["POST", "/caf%C3%A9", "text"]);
});

test("a redirect to another origin carries no credential", async (stage) => {
  const other = await stage.mock(["echo"]);
  const server = await stage.mock(["redirect", other.origin]);
  const secrets = { authorization: "Bearer a", "x-api-key": "b", cookie: "c=d" };
  const { headers } = await server.loader().get("/", { headers: secrets }).json();
  // A browser follows by itself, and drops only Authorization.
  same(
    Object.keys(secrets).filter((name) => headers[name]),
    stage.here({ chromium: ["x-api-key"] }, []),
  );
});

test("redirects stop at maxRedirects, and with redirect: error", async (stage) => {
  const server = await stage.mock(["redirect", "/again"]);
  await fails(server.loader().get("/", { maxRedirects: 2 }), { code: "too_many_redirects" });
  await fails(server.loader().get("/", { redirect: "error" }), { code: "forbidden_redirect" });
  same((await server.requests()).length, 4);
}, ["chromium"]);

test("a call reports its attempts and bytes once", async (stage) => {
  const loader = (await stage.mock(503, { body: "x".repeat(5000) })).loader({ source: "feed" });
  const reports = [];
  loader.service.addConsumptionObserver((report) => reports.push(report));
  await (await loader.fetch("/", { method: "PUT", body: "y".repeat(2000) })).text();
  same(reports.map(({ source, status, attempts }) => [source, status, attempts]), [[
    "feed",
    200,
    2,
  ]]);
  same([reports[0].bytesUploaded, reports[0].bytesDownloaded].map((n) => n / 1000 | 0), [4, 5]);
});
