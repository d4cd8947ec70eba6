/**
 * Stores through which many processes share one rate limit and one token refresh. Each takes a
 * connection that the application already has, so this module depends on nothing.
 *
 * ```ts
 * import { EncryptedStore, RedisStore } from "@steadfetch/http/stores";
 *
 * declare const redis: { sendCommand(args: string[]): Promise<unknown> };
 * declare const secret: string;
 *
 * const store = new EncryptedStore(new RedisStore((args) => redis.sendCommand(args)), [secret]);
 * ```
 *
 * @module
 */

export { type DenoKvConnection, DenoKvStore, type DenoKvTransaction } from "./deno_kv_store.ts";
export { DurableObjectStore, type StoreNamespace } from "./durable_object_store.ts";
export { EncryptedStore } from "./encrypted_store.ts";
export { RedisStore } from "./redis_store.ts";
export { StoreObject, type StoreObjectState } from "./store_object.ts";
