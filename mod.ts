export * from "./src/errors.ts";
export { MemoryStore, type Store } from "./src/store.ts";
export type { Authorizer, OutgoingRequest } from "./src/authorizer.ts";
export { BearerAuthorizer, type BearerAuthorizerOptions, type BearerToken } from "./src/bearer.ts";
