export * from "./src/errors.ts";
export { MemoryStore, type Store } from "./src/store.ts";
