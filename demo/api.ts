/** An API on two loopback hosts that throttles, revokes its token and loses its first host. */

const PER_SECOND = 10;
const REVOKE_AFTER = 15;
const CRASH_AFTER = 28;

/** Starts the API. It tells `narrate` what it does to its callers. */
export function startApi(narrate: (text: string) => void = () => {}) {
  const counts = { served: 0, refreshes: 0 };
  const crash = new AbortController();
  let token = crypto.randomUUID();
  let window = { endsAt: 0, used: 0 };

  function answer(request: Request): Response {
    const { pathname } = new URL(request.url);
    if (pathname === "/token") {
      counts.refreshes++;
      return new Response(token);
    }
    if (request.headers.get("authorization") !== `Bearer ${token}`) {
      return new Response("Unknown token", { status: 401 });
    }
    if (Date.now() >= window.endsAt) window = { endsAt: Date.now() + 1000, used: 0 };
    if (++window.used > PER_SECOND) {
      return new Response("Slow down", { status: 429, headers: { "retry-after": "1" } });
    }

    counts.served++;
    if (counts.served === REVOKE_AFTER) {
      narrate("the API revokes the token");
      token = crypto.randomUUID();
    } else if (counts.served === CRASH_AFTER) {
      narrate("the API loses its first host");
      crash.abort();
    }
    return Response.json({ path: pathname, title: "A track" });
  }

  const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
  const servers = [
    Deno.serve({ ...address, signal: crash.signal }, answer),
    Deno.serve(address, answer),
  ];
  const hosts = servers.map(({ addr }) => `http://127.0.0.1:${addr.port}`);
  narrate(`the API allows ${PER_SECOND} requests a second`);
  return {
    hosts,
    counts,
    /** The token that a client holds at the start. */
    firstToken: token,
    refresh: async () => await (await fetch(`${hosts[1]}/token`, { method: "POST" })).text(),
    async [Symbol.asyncDispose]() {
      crash.abort();
      await Promise.all([servers[0].finished, servers[1].shutdown()]);
    },
  };
}
