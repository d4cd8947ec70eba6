/**
 * Counts what each part of an application costs. Every call reports once, with its `source`, and
 * its retries are counted with it.
 *
 *     deno run --allow-net=api.github.com metering.ts
 *
 * @module
 */
import { Service } from "@steadfetch/http";

const service = new Service({ baseUrl: "https://api.github.com", userAgent: "metering/1.0" });

const totals = new Map<string, { calls: number; failed: number; sent: number; bytes: number }>();
service.addConsumptionObserver(({ source = "other", ...call }) => {
  const total = totals.get(source) ?? { calls: 0, failed: 0, sent: 0, bytes: 0 };
  total.calls++;
  if (call.error) total.failed++;
  total.sent += call.attempts;
  total.bytes += call.bytesUploaded + call.bytesDownloaded;
  totals.set(source, total);
});

const factory = service.createFactory();
const profile = factory.createLoader({ source: "profile" });
const search = factory.createLoader({ source: "search" });

await Promise.allSettled([
  profile.get("/users/octocat").json(),
  profile.get("/users/octocat/repos").json(),
  // A call may name a source of its own.
  profile.get("/users/octocat/followers", { source: "prefetch" }).json(),
  search.get("/search/repositories", { query: { q: "http client" } }).json(),
]);

for (const [source, { calls, failed, sent, bytes }] of totals) {
  console.log(`${source}: ${calls} calls, ${failed} failed, ${sent} requests, ${bytes} bytes`);
}
