/** Every store on its real engine, in the one shape that the conformance suite needs. */
import { MemoryStore, type Store } from "@steadfetch/http";
import { FileStore } from "@steadfetch/http/native";
import { DenoKvStore, EncryptedStore, RedisStore } from "@steadfetch/http/stores";
import { startRedis } from "../support/redis.ts";
import { runOn } from "../support/runtimes.ts";
import { tempDir } from "../support/tools.ts";
import { startWorker } from "../support/workerd.ts";
import { SECRET } from "./counter.ts";

export interface Engine {
  name: string;
  needs?: string[];
  /** The largest value that is tried, in bytes, and whether one more byte is refused. */
  size: { bytes: number; isLimit: boolean };
  open(stack: AsyncDisposableStack): Promise<{
    store: Store;
    /** Runs `increment` on the same data from somewhere else. */
    incrementElsewhere?(key: string, times: number): Promise<number[]>;
  }>;
}

const MIB = 1024 * 1024;

function inProcess(...place: string[]) {
  return async (key: string, times: number) => {
    const script = new URL("./counter_process.ts", import.meta.url);
    return JSON.parse(await runOn("deno", script, { args: [key, String(times), ...place] }));
  };
}

const wrap = (store: Store, encrypted: boolean) =>
  encrypted ? new EncryptedStore(store, [SECRET]) : store;

const onKv = (encrypted: boolean): Engine["open"] => async (stack) => {
  const path = `${stack.use(await tempDir()).path}/kv.sqlite`;
  const store = wrap(new DenoKvStore(stack.use(await Deno.openKv(path))), encrypted);
  return { store, incrementElsewhere: inProcess("kv", path, String(encrypted)) };
};

const onRedis = (encrypted: boolean): Engine["open"] => async (stack) => {
  const { send, port } = stack.use(await startRedis());
  const incrementElsewhere = inProcess("redis", String(port), String(encrypted));
  return { store: wrap(new RedisStore(send), encrypted), incrementElsewhere };
};

const onFile = (encrypted: boolean): Engine["open"] => async (stack) => {
  const path = `${stack.use(await tempDir()).path}/store.json`;
  const incrementElsewhere = inProcess("file", path, String(encrypted));
  return { store: wrap(new FileStore(path), encrypted), incrementElsewhere };
};

/** Starts worker.ts, and gives a function that calls one of its methods. */
export async function startStoreWorker(stack: AsyncDisposableStack) {
  const worker = stack.use(
    await startWorker(new URL("./worker.ts", import.meta.url), {
      durableObjects: { STORE: "StoreObject", OPEN_STORE: "OpenStoreObject", OTHER: "Other" },
    }),
  );
  return async (target: string, method: string, ...args: unknown[]) => {
    // JSON has no `undefined`, NaN or Infinity.
    const spelled = args.map((arg) => typeof arg === "number" ? { number: String(arg) } : { arg });
    const body = JSON.stringify({ target, method, args: spelled });
    const { result, error } = await (await fetch(worker.url(), { method: "POST", body })).json();
    if (!error) return result;
    throw new ({ RangeError, TypeError }[error.name as string] ?? Error)(error.message);
  };
}

const onWorkerd = (target: string): Engine["open"] => async (stack) => {
  const call = await startStoreWorker(stack);
  return {
    store: {
      get: (key) => call(target, "get", key),
      compareAndSet: (...args) => call(target, "compareAndSet", ...args),
    },
    incrementElsewhere: (key, times) => call(target, "increment", key, times),
  };
};

const limit = (bytes: number) => ({ bytes, isLimit: true });
const large = (bytes: number) => ({ bytes, isLimit: false });
const redis = ["redis-server"];

export const engines: Engine[] = [
  {
    name: "MemoryStore",
    size: large(MIB),
    open: () => Promise.resolve({ store: new MemoryStore() }),
  },
  { name: "DenoKvStore", size: limit(65_527), open: onKv(false) },
  { name: "RedisStore", needs: redis, size: large(4 * MIB), open: onRedis(false) },
  { name: "DurableObjectStore", size: limit(1_999_000), open: onWorkerd("plain") },
  { name: "FileStore", size: large(4 * MIB), open: onFile(false) },
  { name: "EncryptedStore on Deno KV", size: limit(49_090), open: onKv(true) },
  { name: "EncryptedStore on Redis", needs: redis, size: large(MIB), open: onRedis(true) },
  { name: "EncryptedStore on workerd", size: limit(1_499_197), open: onWorkerd("encrypted") },
  { name: "EncryptedStore on a file", size: large(MIB), open: onFile(true) },
];
