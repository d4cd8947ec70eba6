/**
 * The process behind `startWorker`. miniflare leaves a message port and a file removal pending, so
 * it cannot share a process with the test sanitizers. Prints its origin, and runs until stdin ends.
 */
import { Miniflare } from "miniflare";

const [path, options] = Deno.args;
const { bindings, compatibilityFlags, durableObjects = {} } = JSON.parse(options);

const miniflare = new Miniflare({
  modules: [{ type: "ESModule", path: "worker.js", contents: await Deno.readTextFile(path) }],
  compatibilityDate: "2026-04-26",
  compatibilityFlags,
  host: "127.0.0.1",
  cf: false, // Otherwise miniflare asks Cloudflare for `request.cf`.
  bindings,
  durableObjects: Object.fromEntries(
    Object.entries(durableObjects)
      .map(([binding, className]) => [binding, { className, useSQLite: true }]),
  ),
  // Skips miniflare's own proxy Worker, so that a client's hang-up reaches ours as it is.
  unsafeDirectSockets: [{ host: "127.0.0.1" }],
  handleRuntimeStdio(...streams) {
    for (const stream of streams) stream.pipe(process.stderr);
  },
});
try {
  console.log((await miniflare.unsafeGetDirectURL()).origin);
  await Deno.stdin.readable.pipeTo(new WritableStream());
} finally {
  await miniflare.dispose();
}
Deno.exit();
