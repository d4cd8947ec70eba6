/** The fleet examples, unchanged, each as two copies that share a store. */
import { assertEquals, assertGreater } from "@std/assert";
import { delay } from "@std/async";
import wrangler from "../../examples/fleet_worker.wrangler.json" with { type: "json" };
import { runExample, serveExample } from "../runtimes/example.ts";
import { retryAfter } from "../support/answers.ts";
import { MockServer } from "../support/mock_server.ts";
import { startRedis } from "../support/redis.ts";
import { tempDir, testWith } from "../support/tools.ts";

const env = { TWITCH_CLIENT_ID: "app", TWITCH_CLIENT_SECRET: "secret" };
const names = [..."abcdefghij"];

function imitateTwitch() {
  return new MockServer()
    .on("POST /oauth2/token", {
      json: { access_token: "t", token_type: "bearer", expires_in: 999 },
    })
    .on("/helix/games", ({ url, headers }) => {
      if (headers.get("authorization") !== "Bearer t") return 401;
      return { json: { data: [{ id: `id-${url.searchParams.get("name")}` }] } };
    });
}

async function lookUp(origin: string, name: string) {
  const response = await fetch(`${origin}/?name=${name}`);
  const text = await response.text();
  return response.ok ? JSON.parse(text).data[0].id : response.status;
}

/** Each copy by itself could be done in under a second. */
async function checkSharing(api: MockServer, origins: string[]) {
  const startedAt = Date.now();
  const lookUpAll = (origin: string) => Promise.all(names.map((name) => lookUp(origin, name)));
  const ids = names.map((name) => `id-${name}`);
  assertEquals(await Promise.all(origins.map(lookUpAll)), [ids, ids]);
  assertGreater(Date.now() - startedAt, 1800);
  assertEquals(api.requestsTo("/oauth2/token").length, 1);
}

Deno.test("fleet_worker.ts shares its rate, token and pauses, as wrangler binds it", async () => {
  await using api = imitateTwitch();
  const [{ name, class_name }] = wrangler.durable_objects.bindings;
  assertEquals(wrangler.migrations[0].new_sqlite_classes, [class_name]);
  await using app = await serveExample("workerd", wrangler.main, {
    origin: api.origin,
    env: { ...wrangler.vars, TWITCH_CLIENT_SECRET: "secret" },
    worker: { copies: 2, durableObjects: { [name]: class_name } },
  });
  await checkSharing(api, app.origins);

  api.on("/helix/games", retryAfter(600));
  assertEquals(await lookUp(app.origins[0], "a"), 502);
  await delay(2000);
  assertEquals(await lookUp(app.origins[1], "a"), 503);
  assertEquals(api.requestsTo("/helix/games").length, 21);
});

Deno.test("fleet_deno_kv.ts shares its rate and token", async () => {
  await using api = imitateTwitch();
  await using directory = await tempDir();
  const setting = {
    origin: api.origin,
    env: { ...env, KV_PATH: `${directory.path}/kv` },
    flags: ["--unstable-kv"],
    args: names,
  };
  await runExample("deno", "fleet_deno_kv.ts", { ...setting, args: [] });
  const outputs = await Promise.all(
    [1, 2].map(() => runExample("deno", "fleet_deno_kv.ts", setting)),
  );
  const lines = names.map((name) => `${name}: id-${name}`);
  assertEquals(outputs.map((output) => output.toSorted()), [lines, lines]);
  const [token, ...calls] = api.requests;
  assertEquals([token.path, calls.length], ["/oauth2/token", 20]);
  assertGreater(calls.at(-1)!.at - token.at, 1200);
});

testWith(["bun", "redis-server"], "fleet_bun_redis.ts shares, and outlasts Redis", async () => {
  await using api = imitateTwitch();
  await using redis = await startRedis({ persistent: true });
  const setting = {
    origin: api.origin,
    env: { ...env, REDIS_URL: `redis://127.0.0.1:${redis.port}` },
  };
  await using first = await serveExample("bun", "fleet_bun_redis.ts", setting);
  await using second = await serveExample("bun", "fleet_bun_redis.ts", setting);
  await checkSharing(api, [first.origin, second.origin]);
  await redis.stop();
  assertEquals(await lookUp(first.origin, "z"), "id-z");
});
