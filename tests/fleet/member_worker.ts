/** A member in a Worker. Its limiter and client are shared by all incoming requests. */
import { env, waitUntil } from "cloudflare:workers";
import { DurableObjectStore } from "@steadfetch/http/stores";
import { createMember } from "./member.ts";

export { StoreObject } from "@steadfetch/http/stores";

const handle = createMember(new DurableObjectStore(env.STORE));

export default { fetch: (request: Request) => handle(request, waitUntil) };
