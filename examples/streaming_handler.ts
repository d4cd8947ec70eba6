/**
 * A handler that relays Wikipedia's live feed of edits, chunk by chunk, at the pace of its client.
 * It runs as it is on Deno, Bun and Cloudflare Workers.
 *
 *     deno serve --allow-net streaming_handler.ts
 *     curl -N http://localhost:8000/edits
 *
 * @module
 */
import { Service } from "@steadfetch/http";

// The address is fixed: a visitor cannot choose what is relayed.
const FEED = "https://stream.wikimedia.org/v2/stream/recentchange";

const factory = new Service({ userAgent: "edit-relay/1.0" }).createFactory();

export default {
  async fetch(request: Request): Promise<Response> {
    if (new URL(request.url).pathname !== "/edits") {
      return new Response("Not found", { status: 404 });
    }
    // Not `using`: that would close the loader, and cut the stream, when this function returns.
    const loader = factory.createLoader({ signal: request.signal });
    try {
      // `timeout` bounds the wait for the stream, and `attemptTimeout` each silence within it.
      const feed = await loader.get(FEED, { timeout: 20_000, attemptTimeout: 30_000 }).stream();
      return new Response(feed, {
        headers: { "content-type": "text/event-stream", "cache-control": "no-store" },
      });
    } catch (error) {
      if (!request.signal.aborted) console.error(error);
      return new Response("The feed could not be reached.", { status: 502 });
    }
  },
};
