/** One contender: `KEY TIMES kv|redis|file PLACE [ENCRYPTED]`. Prints the numbers that it wrote. */
import process from "node:process";
import { FileStore } from "@steadfetch/http/native";
import { DenoKvStore, EncryptedStore, RedisStore } from "@steadfetch/http/stores";
import { connectRedis } from "../support/redis_client.ts";
import { incrementTogether, SECRET } from "./counter.ts";

const [key, times, engine, place, encrypted] = process.argv.slice(2);
const redis = engine === "redis" ? connectRedis(Number(place)) : undefined;
const inner = redis
  ? new RedisStore(redis.send)
  : engine === "kv"
  ? new DenoKvStore(await Deno.openKv(place))
  : new FileStore(place);
const store = encrypted === "true" ? new EncryptedStore(inner, [SECRET]) : inner;
console.log(JSON.stringify(await incrementTogether(store, key, Number(times))));
await redis?.close();
