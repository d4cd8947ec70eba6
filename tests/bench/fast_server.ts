/** A server that does as little as it can, in a process of its own so that it is not measured. */
import { fileURLToPath } from "node:url";

const item = new TextEncoder().encode(JSON.stringify({
  id: 1,
  title: "A small answer, as most are",
  tags: ["one", "two", "three"],
  owner: { id: 2, name: "someone" },
}));

export function itemResponse(): Response {
  const headers = { "content-type": "application/json", "content-length": `${item.length}` };
  return new Response(item, { headers });
}

function zerosResponse(size: number): Response {
  const chunk = new Uint8Array(65_536);
  function* chunks() {
    for (let left = size; left > 0; left -= chunk.length) yield chunk.subarray(0, left);
  }
  return new Response(ReadableStream.from(chunks()), { headers: { "content-length": `${size}` } });
}

/** Serves `/zeros/SIZE`, and a small JSON item at any other path: under `/fresh/`, to be cached. */
export async function startFastServer(): Promise<{ origin: string } & AsyncDisposable> {
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "--allow-net=127.0.0.1", fileURLToPath(import.meta.url)],
    stdin: "piped",
    stdout: "piped",
  }).spawn();
  const { value } = await child.stdout.pipeThrough(new TextDecoderStream()).getReader().read();
  if (!value) throw new Error("The server did not start");
  return {
    origin: value.trim(),
    async [Symbol.asyncDispose]() {
      await child.stdin.close();
      await child.status;
    },
  };
}

if (import.meta.main) {
  Deno.serve({
    hostname: "127.0.0.1",
    port: 0,
    onListen: ({ port }) => console.log(`http://127.0.0.1:${port}`),
  }, ({ url }) => {
    const size = url.split("/zeros/")[1];
    const response = size ? zerosResponse(Number(size)) : itemResponse();
    if (url.includes("/fresh/")) response.headers.set("cache-control", "max-age=3600");
    return response;
  });
  // Ends with its parent, however that ends.
  await Deno.stdin.readable.pipeTo(new WritableStream());
  Deno.exit();
}
