/** One factory at module scope, for all incoming requests. */
import { waitUntil } from "cloudflare:workers";
import { Service } from "@steadfetch/http";
import { HttpCache } from "@steadfetch/http/cache";

const cache = new HttpCache();
const factories = {
  plain: new Service().createFactory({ cache }),
  kept: new Service({ waitUntil }).createFactory({ cache }),
};
let calls = 0;
let leave = false;

export default {
  async fetch(request, env) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname === "/calls") return new Response(`${calls}`);
    if (pathname === "/leave") return new Response(`${leave = true}`);
    const { factory = "plain", reader, mode, vanish } = Object.fromEntries(searchParams);
    const loader = factories[factory].createLoader({ baseUrl: env.ORIGIN, retry: 0 });
    const text = reader === "text"
      ? loader.get(pathname, { cache: mode }).text()
      : loader.fetch(pathname, { cache: mode }).then((response) => response.text());
    calls++;
    if (!vanish) return new Response(await text.catch((error) => `${error}`));
    for (leave = false; !leave;) await new Promise((resolve) => setTimeout(resolve, 5));
    return new Response("left");
  },
};
