/** Stands in for the part of `@std/async` that the tests use, where JSR cannot be reached. */

/** Resolves after `ms` on the global (perhaps fake) clock, or rejects with the signal's reason. */
export function delay(ms: number, { signal }: { signal?: AbortSignal } = {}): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const timer = setTimeout(finish, Math.max(ms, 0));
    signal?.addEventListener("abort", finish);

    function finish() {
      clearTimeout(timer);
      signal?.removeEventListener("abort", finish);
      if (signal?.aborted) reject(signal.reason);
      else resolve();
    }
  });
}
