/** The header in which a rerouted request names the origin that it was meant for. */
export const MEANT_FOR = "x-meant-for";

/** A `fetch` that sends every request to the mock at `origin`, so that none leaves the machine. */
export function rerouteTo(origin: string): typeof fetch {
  const send = globalThis.fetch;
  return (input, init) => {
    const url = new URL(String(input));
    const headers = new Headers(init?.headers);
    headers.set(MEANT_FOR, url.origin);
    return send(origin + url.pathname + url.search, { ...init, headers, redirect: "manual" });
  };
}
