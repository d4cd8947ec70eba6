import { assertEquals, assertRejects } from "@std/assert";
import { launchBrowser, servePage } from "./browser.ts";
import { MockServer } from "./mock_server.ts";
import { runOn, runtimes } from "./runtimes.ts";
import { testWith } from "./tools.ts";
import { startWorker } from "./workerd.ts";

const prelude = `
  import { MemoryStore } from "@steadfetch/http";
  import { Hono } from "hono";
  const kinds = () => {
    using _ = null;
    return typeof MemoryStore + typeof Hono;
  };
`;

for (const runtime of runtimes) {
  testWith([runtime], `runOn: ${runtime} runs a script, and its failure is seen`, async () => {
    const script = `${prelude} console.log(kinds(), process.argv[2], process.env.NAME)`;
    const output = await runOn(runtime, script, { args: ["a"], env: { NAME: "b" } });
    assertEquals(output, "functionfunction a b\n");
    await assertRejects(() => runOn(runtime, "throw new Error('broken')"), Error, "broken");
  });
}

Deno.test("startWorker: serves a Worker with bindings and a SQLite Durable Object", async () => {
  await using server = new MockServer({ body: "!" });
  await using worker = await startWorker(
    `${prelude}
    export class Sum {
      constructor(state) { this.sql = state.storage.sql; }
      fetch() { return new Response(kinds() + this.sql.exec("select 1 + 1 as n").one().n); }
    }
    export default {
      fetch: (request, env) =>
        request.method === "GET" ? env.SUM.getByName("a").fetch(request) : fetch(env.ORIGIN),
    };`,
    { bindings: { ORIGIN: server.origin }, durableObjects: { SUM: "Sum" } },
  );
  assertEquals(await (await fetch(worker.url())).text(), "functionfunction2");
  assertEquals(await (await fetch(worker.url(), { method: "POST" })).text(), "!");
});

testWith(["chromium"], "launchBrowser: runs a bundled script in a page", async () => {
  await using server = new MockServer();
  await servePage(server, "/", `${prelude} export const result = kinds();`);
  await using browser = await launchBrowser();
  const page = await browser.newPage();
  await page.goto(server.url());
  assertEquals(await page.evaluate("import('/page.js').then((m) => m.result)"), "functionfunction");
});

Deno.test("startWorker: says why a Worker did not start", async () => {
  const script = "setTimeout(() => {}); export default {};";
  await assertRejects(() => startWorker(script), Error, "global scope");
});
