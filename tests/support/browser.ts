/**
 * Drives the headless Chromium on `PATH`. Register the test with `testWith(["chromium"], ...)`.
 *
 * ```ts ignore
 * await using server = new MockServer();
 * await servePage(server, "/", `import { createLoader } from "@steadfetch/http"; ...`);
 * await using browser = await launchBrowser();
 * const page = await browser.newPage();
 * await page.goto(server.url("/"));
 * const result = await page.evaluate("import('/page.js').then((module) => module.result)");
 * ```
 */
import { type Browser, chromium } from "playwright-core";
import { bundle, type Script } from "./bundle.ts";
import type { MockServer } from "./mock_server.ts";
import { which } from "./tools.ts";

export function launchBrowser(): Promise<Browser> {
  return chromium.launch({
    executablePath: which("chromium"),
    // Chromium does not start as root with its sandbox on.
    chromiumSandbox: Deno.uid() !== 0,
    args: ["--disable-gpu", "--disable-quic"],
  });
}

/** Serves, at `path`, an empty page that loads the bundled `script` as the module `/page.js`. */
export async function servePage(server: MockServer, path: string, script: Script): Promise<void> {
  const html =
    '<!doctype html><link rel="icon" href="data:,"><script type="module" src="/page.js">';
  const type = (name: string) => ({ "content-type": `text/${name}; charset=utf-8` });
  server.on(`GET ${path}`, { headers: type("html"), body: `${html}</script>` });
  server.on("GET /page.js", { headers: type("javascript"), body: await bundle(script) });
}
