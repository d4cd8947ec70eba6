/**
 * A Cloudflare Worker that tells the latest release of a few projects, as in `GET /deno`. It needs
 * no compatibility flag. The secret `GITHUB_TOKEN` is optional.
 *
 * For a token that is refreshed, and so needs `waitUntil`, see oauth_spotify_worker.ts.
 *
 * @module
 */
import { RateLimiter, RateLimitError, Service } from "@steadfetch/http";

// A visitor chooses among these, and so cannot choose where the token is used.
const PROJECTS = new Map([
  ["/deno", "denoland/deno"],
  ["/bun", "oven-sh/bun"],
  ["/workerd", "cloudflare/workerd"],
]);

// At module scope, all requests to this isolate share one pace, and what GitHub says of its limits.
const factory = new Service({
  baseUrl: "https://api.github.com",
  userAgent: "release-check/1.0",
  rateLimiter: new RateLimiter({ requestsPerSecond: 10, burst: 5 }),
  timeout: 20_000,
}).createFactory();

export default {
  async fetch(request: Request, env: { GITHUB_TOKEN?: string }): Promise<Response> {
    const repository = PROJECTS.get(new URL(request.url).pathname);
    if (!repository) return new Response("Not found", { status: 404 });

    // The body is read before the handler returns, so `using` cuts nothing short.
    using github = factory.createLoader({
      headers: { authorization: env.GITHUB_TOKEN ? `Bearer ${env.GITHUB_TOKEN}` : undefined },
    });
    try {
      const call = github.get(`/repos/${repository}/releases/latest`);
      return Response.json({ version: (await call.json<{ tag_name: string }>()).tag_name });
    } catch (error) {
      if (error instanceof RateLimitError) {
        const headers = { "retry-after": String(Math.ceil((error.retryAt - Date.now()) / 1000)) };
        return new Response("Try again later.", { status: 503, headers });
      }
      console.error(error);
      return new Response("GitHub could not be reached.", { status: 502 });
    }
  },
};
