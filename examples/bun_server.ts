/**
 * A Bun server that tells how many stars a GitHub user's newest repositories have, as in
 * `GET /stars/octocat`. A visitor who leaves takes their calls along, queued or sent.
 *
 *     bun bun_server.ts
 *
 * @module
 */
import { HttpError, RateLimiter, Service } from "@steadfetch/http";

const factory = new Service({
  baseUrl: "https://api.github.com",
  userAgent: "star-count/1.0",
  rateLimiter: new RateLimiter({ requestsPerSecond: 10, maxQueue: 200 }),
  // Bun drops a connection that has been idle for 10 seconds.
  timeout: 9000,
}).createFactory();

export default {
  async fetch(request: Request): Promise<Response> {
    // Only a plain name reaches the path, so a visitor cannot call another part of the API.
    const user = new URL(request.url).pathname.match(/^\/stars\/([a-z\d-]{1,39})$/i)?.[1];
    if (!user) return new Response("Not found", { status: 404 });

    using github = factory.createLoader({ signal: request.signal });
    try {
      const repositories = await github.get(`/users/${user}/repos`, { query: { sort: "created" } })
        .json<{ name: string; stargazers_count: number }[]>();
      return Response.json(repositories.map((each) => [each.name, each.stargazers_count]));
    } catch (error) {
      if (error instanceof HttpError && error.status === 404) {
        return new Response("No such user", { status: 404 });
      }
      if (!request.signal.aborted) console.error(error);
      return new Response("GitHub could not be reached.", { status: 502 });
    }
  },
};
