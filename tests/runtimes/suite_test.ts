/** Runs the cases of suite/ on five runtimes, and reports each as a step. */
import { assert, assertEquals } from "@std/assert";
import { launchBrowser, servePage } from "../support/browser.ts";
import type { MockServer } from "../support/mock_server.ts";
import { runOn } from "../support/runtimes.ts";
import { testWith } from "../support/tools.ts";
import { startWorker } from "../support/workerd.ts";
import { startStagehand } from "./stagehand.ts";

const prelude = `import { runSuite } from "${import.meta.resolve("./suite/mod.ts")}";`;

// The process must also end by itself, and with no unhandled rejection.
const inProcess = (runtime) => async (call: string) =>
  JSON.parse(await runOn(runtime, `${prelude} console.log(JSON.stringify(await ${call}));`));

const runners = {
  deno: inProcess("deno"),
  bun: inProcess("bun"),
  node: inProcess("node"),
  async workerd(call: string) {
    await using worker = await startWorker(
      `${prelude} export default { fetch: async () => Response.json(await ${call}) };`,
    );
    const response = await fetch(worker.url());
    assert(response.ok, worker.output());
    return await response.json();
  },
  async chromium(call: string, stagehand: MockServer) {
    await servePage(stagehand, "/", `${prelude} export const run = () => ${call};`);
    await using browser = await launchBrowser();
    const page = await browser.newPage();
    const uncaught = [];
    page.on("pageerror", (error) => uncaught.push(error));
    await page.goto(stagehand.url());
    const results = await page.evaluate("import('/page.js').then((module) => module.run())");
    assertEquals(uncaught, []);
    return results;
  },
};

for (const [runtime, run] of Object.entries(runners)) {
  const needs = runtime === "workerd" ? ["openssl"] : [runtime, "openssl"];
  testWith(needs, `the suite on ${runtime}`, async (t) => {
    await using stack = new AsyncDisposableStack();
    const stagehand = startStagehand(stack);
    const results = await run(`runSuite("${runtime}", "${stagehand.origin}")`, stagehand);
    assert(results.length > 0);
    for (const { name, failure } of results) await t.step(name, () => assert(!failure, failure));
  });
}
