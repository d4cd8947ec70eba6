const agent: string = globalThis.navigator?.userAgent ?? "";

/** Whether this is a browser, which follows redirects itself and has its own `User-Agent`. */
export const inBrowser: boolean = agent.startsWith("Mozilla/");

/** Whether this is Deno, which silently sends a request again when a reused connection dies. */
export const inDeno: boolean = agent.startsWith("Deno/");

/** Whether this is Bun, which does the same for GET, PUT and DELETE. */
export const inBun: boolean = agent.startsWith("Bun/");

/**
 * Whether this is a runtime like Cloudflare Workers. There, incoming requests share module state,
 * may not touch each other's timers, controllers or bodies, and can vanish without running
 * `finally`.
 */
export const inWorkers: boolean = agent === "Cloudflare-Workers" ||
  "WebSocketPair" in globalThis || "EdgeRuntime" in globalThis;

/** Keeps the runtime alive until `work` is done, like `waitUntil` on Workers. */
export type WaitUntil = (work: Promise<unknown>) => void;

/** Returns a one-time trigger that any incoming request may pull, and that runs `action` in this one. */
export function bindToRequest(action: () => void): () => void {
  if (!inWorkers) return action;
  let trigger!: () => void;
  new Promise<void>((resolve) => trigger = resolve).then(action);
  return trigger;
}

/** Does nothing: the handler for a failure that nobody is left to hear of. */
export function ignore(): void {}

/** Calls a user's observer, whose failure must harm no call. */
export function notify<T>(observer: (value: T) => unknown, value: T): void {
  try {
    const result = observer(value);
    if (result instanceof Promise) result.catch(ignore);
  } catch { /* There is nowhere safe to report it. */ }
}

/** Lets `work` go on after the call that began it, where the user gave a `waitUntil`. */
export function keepAlive(waitUntil: WaitUntil | undefined, work: Promise<unknown>): void {
  const settled = work.then(ignore, ignore);
  if (waitUntil) notify(waitUntil, settled);
}
