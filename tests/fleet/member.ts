/** One member of a fleet, on any runtime. It takes commands as `POST /NAME` with a JSON body. */
import { RateLimiter, Service, type Store } from "@steadfetch/http";
import { OAuth2Client } from "@steadfetch/http/oauth2";

export function createMember(engine: Store) {
  let tally, service, client, origin, waitUntil;
  let isStopped = false;

  function count(operation) {
    const startedAt = performance.now();
    tally.operations++;
    return operation().finally(() => tally.storeTime += performance.now() - startedAt);
  }

  const store: Store = {
    get: (key) => count(() => engine.get(key)),
    async compareAndSet(key, ...rest) {
      const isWritten = await count(() => engine.compareAndSet(key, ...rest));
      if (isWritten && key.startsWith("steadfetch:limit:")) tally.reservations++;
      return isWritten;
    },
  };

  /** Gives "ok", or the code of the error. */
  function call({ name, user }) {
    const authorizers = user ? [client.session(user)] : [];
    return service.createFactory({ authorizers }).createLoader().get(`${origin}/items/${name}`)
      .text().then(() => "ok", (error) => error.code ?? String(error));
  }

  const commands = {
    /** Starts anew, as a client of the API at `origin`. */
    join({ requestsPerSecond, useWaitUntil, ...api }) {
      origin = api.origin;
      isStopped = false;
      tally = { operations: 0, storeTime: 0, reservations: 0, storeEvents: 0 };
      service = new Service({
        rateLimiter: new RateLimiter({ requestsPerSecond, store }),
        waitUntil: useWaitUntil ? waitUntil : undefined,
        onEvent: ({ type }) => type === "store" && tally.storeEvents++,
      });
      const tokenEndpoint = `${origin}/token`;
      client = new OAuth2Client({ clientId: "app", tokenEndpoint, origins: [origin], store });
    },
    calls: (order) => Promise.all(Array.from({ length: order.count ?? 1 }, () => call(order))),
    /** Keeps `width` calls going until `stop`, and gives those that failed. */
    async keepBusy(order) {
      const failures = [];
      await Promise.all(Array.from({ length: order.width }, async () => {
        while (!isStopped) {
          const outcome = await call(order);
          if (outcome !== "ok") return failures.push(outcome);
        }
      }));
      return failures;
    },
    stop: () => isStopped = true,
    tally: () => tally,
    setTokens: ({ user, tokens }) => client.session(user).setTokens(tokens),
    getTokens: ({ user }) => client.session(user).getTokens(),
    logout: ({ user }) => client.session(user).logout(),
  };

  return async (request: Request, keepAlive?: (work: Promise<unknown>) => void) => {
    waitUntil = keepAlive;
    const command = commands[new URL(request.url).pathname.slice(1)];
    return Response.json(await command(await request.json()) ?? null);
  };
}
