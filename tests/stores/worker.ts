/** Lets a test call stores that live at a Worker's module scope. */
import { env } from "cloudflare:workers";
import { DurableObjectStore, EncryptedStore, StoreObject } from "@steadfetch/http/stores";
import { incrementTogether, SECRET } from "./counter.ts";

export { StoreObject };

/** Also shows its storage (GET), and lets a test fill it (PUT). */
export class OpenStoreObject extends StoreObject {
  constructor(state) {
    super(state);
    this.storage = state.storage;
  }

  override async fetch(request: Request) {
    if (request.method === "POST") return await super.fetch(request);
    if (request.method === "PUT") await this.storage.put("entry", await request.bytes());
    const entry = await this.storage.get("entry");
    return Response.json({ entry: entry && [...entry], alarm: await this.storage.getAlarm() });
  }
}

export class Other {
  fetch() {
    return Response.json({});
  }
}

const plain = new DurableObjectStore(env.STORE);
const targets = {
  plain,
  encrypted: new EncryptedStore(plain, [SECRET]),
  open: new DurableObjectStore(env.OPEN_STORE),
  other: new DurableObjectStore(env.OTHER),
  storage: {
    async inspect(key: string, bytes?: number[]) {
      const init = bytes && { method: "PUT", body: new Uint8Array(bytes) };
      return (await env.OPEN_STORE.getByName(key).fetch("https://store.invalid/", init)).json();
    },
  },
};

export default {
  async fetch(request: Request) {
    const { target, method, args } = await request.json();
    const values = args.map(({ arg, number }) => number === undefined ? arg : Number(number));
    try {
      const result = method === "increment"
        ? await incrementTogether(targets[target], ...values)
        : await targets[target][method](...values);
      return Response.json({ result });
    } catch ({ name, message }) {
      return Response.json({ error: { name, message } });
    }
  },
};
