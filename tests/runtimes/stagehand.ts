/** Starts the servers that a case of the suite asks for, from whichever runtime it runs in. */
import { gzipSync } from "node:zlib";
import { OAuth1Server } from "../oauth1/provider.ts";
import { echo, hang, redirect, retryAfter } from "../support/answers.ts";
import { makeCertificate } from "../support/certificates.ts";
import { type Answer, type Handler, MockServer, respond } from "../support/mock_server.ts";
import { cut, drop, RawServer, reset, stall, type Step, whole } from "../support/raw_server.ts";
import { tempDir } from "../support/tools.ts";
import { oauth2Provider } from "./provider.ts";

const CORS = {
  "access-control-allow-origin": "*",
  "access-control-allow-methods": "*",
  "access-control-allow-headers": "*, authorization",
  "access-control-expose-headers": "*",
  // Otherwise Chromium's cache makes identical requests wait for each other.
  "cache-control": "no-store",
};

/** Gives `answers` in order, repeating the last, to a page of any origin. */
export function withCors(...answers: Answer[]): Handler {
  return async (request, context) => {
    const next = () => answers.length > 1 ? answers.shift()! : answers[0];
    const response = await respond(request.method === "OPTIONS" ? 204 : next(), request, context);
    for (const [name, value] of Object.entries(CORS)) response.headers.set(name, value);
    return response;
  };
}

const answers: Record<string, (...args: never[]) => Answer> = {
  redirect,
  retryAfter,
  echo: () => echo,
  hang: () => hang,
  only: (value) => ({ headers }) => headers.get("authorization") === value ? 200 : 401,
  gzip: (text) => ({ body: gzipSync(text), headers: { "content-encoding": "gzip" } }),
  bytes: (bytes, type) => ({ body: new Uint8Array(bytes), headers: { "content-type": type } }),
  form: () => async (_, context) => {
    const { name, file } = await context.req.parseBody();
    return { json: { name, file: `${file.name}: ${await file.text()}` } };
  },
};

const head = ({ status = 200, headers = {} } = {}) => ({
  status,
  headers: { ...CORS, ...headers },
});

/** Cuts only once the client has had time to read: some runtimes drop what they have buffered. */
const cutLater = (body, sent, rest?): Step => (socket, request) => {
  stall(body, sent, head(rest))(socket, request);
  const timer = setTimeout(() => socket.end(), 500);
  socket.once("close", () => clearTimeout(timer));
};

const steps: Record<string, (...args: never[]) => Step> = {
  drop: () => drop,
  reset: () => reset,
  whole: (body, rest) => whole(body, head(rest)),
  cut: (body, sent) => cut(body, sent, head()),
  stall: (body, sent) => stall(body, sent, head()),
  cutLater,
  lengthRequired: () => (socket, request) => {
    const status = request.headers.has("content-length") ? 200 : 411;
    whole("ok", head({ status }))(socket, request);
  },
  ranged: (body, sent) => (socket, request) => {
    const headers = { etag: '"1"', "accept-ranges": "bytes" };
    const from = Number(request.headers.get("range")?.match(/\d+/));
    if (!from) return cutLater(body, sent, { headers })(socket, request);
    headers["content-range"] = `bytes ${from}-${body.length - 1}/${body.length}`;
    whole(body.slice(from), head({ status: 206, headers }))(socket, request);
  },
};

const kinds = {
  mock: (script) =>
    new MockServer(
      withCors(...script.map((each) => each[0] ? answers[each[0]](...each.slice(1)) : each)),
    ),
  raw: (script) =>
    RawServer.start((socket, request) => {
      if (request.method === "OPTIONS") return whole("", head())(socket, request);
      const closed = new AbortController();
      socket.once("close", () => closed.abort());
      request.signal = closed.signal;
      const [name, ...args] = script.length > 1 ? script.shift() : script[0];
      steps[name](...args)(socket, request);
    }),
  async dead() {
    const server = new MockServer();
    await server.stop();
    return server;
  },
  async untrusted() {
    await using directory = await tempDir();
    const { cert, key } = await makeCertificate(directory.path, "self-signed");
    const options = { hostname: "127.0.0.1", port: 0, cert, key, onListen() {} };
    const server = Deno.serve(options, () => new Response());
    const origin = `https://127.0.0.1:${server.addr.port}`;
    return { origin, requests: [], [Symbol.asyncDispose]: () => server.shutdown() };
  },
  oauth2: () => new MockServer(withCors(oauth2Provider())),
  oauth1: () => new OAuth1Server(),
};

/** The server that suite/stage.ts talks to. Those that it starts are disposed of with `stack`. */
export function startStagehand(stack: AsyncDisposableStack): MockServer {
  const servers: (MockServer | RawServer)[] = [];
  return stack.use(new MockServer())
    .on("POST /start/:kind", async ({ body }, { req }) => {
      const server = stack.use(await kinds[req.param("kind")](JSON.parse(body)));
      return { json: { id: servers.push(server) - 1, origin: server.origin } };
    })
    .on("POST /requests/:id", (_, { req }) => ({
      json: servers[req.param("id")].requests.filter(({ method }) => method !== "OPTIONS").map((
        { method, path, headers, body, at, connection, signal },
      ) => {
        const hungUp = signal?.aborted;
        return { method, path, headers: Object.fromEntries(headers), body, at, connection, hungUp };
      }),
    }));
}
