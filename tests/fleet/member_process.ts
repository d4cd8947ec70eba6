/** A member in a process: `redis PORT` or `kv PATH`. Prints its origin, and runs until stdin ends. */
import { DenoKvStore, RedisStore } from "@steadfetch/http/stores";
import { connectRedis } from "../support/redis_client.ts";
import { createMember } from "./member.ts";

const [engine, place] = Deno.args;
const handle = createMember(
  engine === "redis"
    ? new RedisStore(connectRedis(Number(place)).send)
    : new DenoKvStore(await Deno.openKv(place)),
);
Deno.serve({
  hostname: "127.0.0.1",
  port: 0,
  onListen: ({ port }) => console.log(`http://127.0.0.1:${port}`),
}, (request) => handle(request));
await Deno.stdin.readable.pipeTo(new WritableStream());
Deno.exit();
