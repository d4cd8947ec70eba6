import { generateKeyPairSync } from "node:crypto";
import { assertEquals } from "@std/assert";
import { launchBrowser, servePage } from "../support/browser.ts";
import { MockServer } from "../support/mock_server.ts";
import { runOn } from "../support/runtimes.ts";
import { testWith } from "../support/tools.ts";
import { startWorker } from "../support/workerd.ts";

const pem = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey
  .export({ type: "pkcs1", format: "pem" });

// The clients are made at module scope, where a Worker may use no randomness and no timer.
const prelude = `
  import { OAuth1Client } from "@steadfetch/http/oauth1";
  import { tumblr } from "@steadfetch/http/providers";

  const sessions = ["HMAC-SHA1", "HMAC-SHA256", "RSA-SHA1", "PLAINTEXT"].map((signatureMethod) =>
    new OAuth1Client({
      ...tumblr,
      consumerKey: "key",
      consumerSecret: "é",
      signatureMethod,
      privateKey: signatureMethod === "RSA-SHA1" ? ${JSON.stringify(pem)} : undefined,
      bodyHash: true,
      nonce: () => "n",
      now: () => 1000,
      fetch: async () => new Response("oauth_token=t&oauth_token_secret=s"),
    }).session("user")
  );

  async function signAll() {
    const signed = [];
    for (const session of sessions) {
      await session.startLogin();
      await session.finishLogin("123456");
      for (const body of [new URLSearchParams("a=é+!"), "text", undefined]) {
        const url = new URL("https://api.tumblr.com/é?b=%FF'");
        const request = { method: "POST", url, headers: new Headers(), body };
        await session.authorize(request);
        signed.push(request.headers.get("authorization"));
      }
    }
    return JSON.stringify(signed);
  }
`;

const onCommandLine = async (runtime) =>
  (await runOn(runtime, `${prelude} console.log(await signAll());`)).trim();

let onDeno: string | undefined;
async function assertAsOnDeno(signed: string) {
  assertEquals(new Set(JSON.parse(signed)).size, 12);
  assertEquals(signed, onDeno ??= await onCommandLine("deno"));
}

for (const runtime of ["bun", "node"]) {
  testWith([runtime], `OAuth1Client: logs in and signs on ${runtime} as on Deno`, async () => {
    await assertAsOnDeno(await onCommandLine(runtime));
  });
}

Deno.test("OAuth1Client: logs in and signs on workerd as on Deno, in request after request", async () => {
  await using worker = await startWorker(
    `${prelude} export default { fetch: async () => new Response(await signAll()) };`,
  );
  for (const _ of [1, 2]) await assertAsOnDeno(await (await fetch(worker.url())).text());
});

testWith(["chromium"], "OAuth1Client: logs in and signs in Chromium as on Deno", async () => {
  await using server = new MockServer();
  await servePage(server, "/", `${prelude} export const signed = signAll();`);
  await using browser = await launchBrowser();
  const page = await browser.newPage();
  await page.goto(server.url());
  await assertAsOnDeno(await page.evaluate("import('/page.js').then((m) => m.signed)"));
});
