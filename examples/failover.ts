/**
 * Fetches files from a CDN that has several hosts. A call that finds one down moves to the next at
 * once, and later calls skip that host until a probe finds it working again.
 *
 *     deno run --allow-net failover.ts
 *
 * @module
 */
import { createLoader, Resolver } from "@steadfetch/http";

const cdn = createLoader({
  baseUrl: "https://cdn.jsdelivr.net/npm",
  resolver: new Resolver({
    // In order of preference. Each host must serve the same paths.
    addresses: {
      "cdn.jsdelivr.net": ["cdn.jsdelivr.net", "fastly.jsdelivr.net", "gcore.jsdelivr.net"],
    },
  }),
  // A host that is silent for this long counts as down.
  attemptTimeout: 10_000,
  onEvent(event) {
    if (event.type === "failover") console.log(`${event.from} is down, trying ${event.to}`);
  },
});

for (const name of ["hono", "preact"]) {
  const { version } = await cdn.get(`/${name}/package.json`).json<{ version: string }>();
  console.log(`${name} ${version}`);
}
