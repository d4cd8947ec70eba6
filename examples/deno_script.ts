/**
 * A Deno script that prints the latest release of each repository. All the calls are made at once,
 * and leave at a pace that GitHub accepts. `GITHUB_TOKEN` is optional.
 *
 *     deno run --allow-net=api.github.com --allow-env=GITHUB_TOKEN deno_script.ts denoland/deno
 *
 * @module
 */
import { createLoader, HttpError, RateLimiter } from "@steadfetch/http";

const token = Deno.env.get("GITHUB_TOKEN");

using github = createLoader({
  baseUrl: "https://api.github.com",
  userAgent: "release-check/1.0",
  headers: { authorization: token ? `Bearer ${token}` : undefined },
  rateLimiter: new RateLimiter({ requestsPerSecond: 10, concurrency: 4 }),
  timeout: 60_000,
});

async function latestRelease(repository: string): Promise<string> {
  try {
    const call = github.get(`/repos/${repository}/releases/latest`);
    return (await call.json<{ tag_name: string }>()).tag_name;
  } catch (error) {
    if (error instanceof HttpError && error.status === 404) return "no release";
    throw error;
  }
}

const releases = await Promise.all(Deno.args.map(latestRelease));
Deno.args.forEach((repository, index) => console.log(`${repository}: ${releases[index]}`));
