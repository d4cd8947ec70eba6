/**
 * A scripted in-memory transport, for rules of timing under `FakeTime`. It takes the same answers
 * as `MockServer`, and an `Error` to reject with. The last one repeats.
 *
 * ```ts ignore
 * const { api, sent } = stubbed({ retry: 1 }, refused(), 503, { json: "me" });
 * await settle(time, api.get("/me").json());
 * ```
 */
import { createLoader } from "@steadfetch/http";
import { type Answer, type Received, respond } from "./mock_server.ts";

/** The base URL of `stubbed`. The name is reserved, and nothing is ever sent to it. */
export const ORIGIN = "https://api.test";

/** A back-off without chance in it: 500, 1000, 2000 and so on. */
export const STEADY = { backoff: { jitter: 0 } };
/** A back-off that is short enough for real time. */
export const QUICK = { backoff: { initial: 1 } };

export type Sent = Received & { init: RequestInit };
type Step = Answer | Error | ((request: Sent) => Answer | Error | Promise<Answer | Error>);

/** A failure that proves that nothing was sent. */
export function refused(): Error {
  return new TypeError("fetch failed", { cause: new Error("connect ECONNREFUSED") });
}

/** A failure after which the server may have acted. */
export function lost(): Error {
  return new TypeError("fetch failed", { cause: new Error("read ECONNRESET") });
}

export function stubTransport(...steps: Step[]) {
  const sent: Sent[] = [];
  async function fetch(href: string, init: RequestInit): Promise<Response> {
    const url = new URL(href);
    const request = {
      method: init.method,
      url,
      path: url.pathname,
      headers: new Headers(init.headers),
      at: Date.now(),
      signal: init.signal,
      init,
    } as Sent;
    let step = steps[Math.min(sent.push(request), steps.length) - 1] ?? 200;
    request.bytes = init.body ? await new Response(init.body).bytes() : new Uint8Array();
    request.body = new TextDecoder().decode(request.bytes);
    while (typeof step === "function") step = await step(request, undefined!);
    if (step instanceof Error) throw step;
    return await respond(step, request, undefined!);
  }
  return { fetch, sent };
}

/** A loader for `ORIGIN` on a stub transport, and the requests that it has sent. */
export function stubbed(options: Parameters<typeof createLoader>[0], ...steps: Step[]) {
  const { fetch, sent } = stubTransport(...steps);
  return { api: createLoader({ baseUrl: ORIGIN, fetch, ...options }), sent };
}

/** When each request left, counted from the first. */
export function timesOf(sent: Sent[]): number[] {
  return sent.map(({ at }) => at - sent[0].at);
}

/** A body that gives `chunks` and then nothing more, and that notes whether it was cancelled. */
export function endless(...chunks: string[]) {
  const state = {
    isCancelled: false,
    body: new ReadableStream<Uint8Array>({
      start(controller) {
        for (const chunk of chunks) controller.enqueue(new TextEncoder().encode(chunk));
      },
      cancel() {
        state.isCancelled = true;
        // A cancel may hang, so nothing must wait for it.
        return new Promise(() => {});
      },
    }),
  };
  return state;
}
