/**
 * Downloads a file with a progress bar. Stop it and run it again: it goes on from where it was.
 *
 *     deno run -A download.ts URL PATH
 *
 * @module
 */
import process from "node:process";
import { createLoader, type Progress } from "@steadfetch/http";
import { download } from "@steadfetch/http/native";

const WIDTH = 30;

const [url, path] = process.argv.slice(2);
if (!url || !path) throw new Error("Usage: download.ts URL PATH");

function describe({ loaded, total }: Progress): string {
  const megabytes = `${(loaded / 1e6).toFixed(1)} MB`;
  if (!total) return megabytes;
  const bar = "#".repeat(Math.floor(WIDTH * loaded / total)).padEnd(WIDTH, "-");
  return `[${bar}] ${Math.floor(100 * loaded / total)}% ${megabytes}`;
}

let shown = "";
await download(createLoader({ retry: 10 }), url, path, {
  onProgress(progress) {
    const line = describe(progress);
    if (line !== shown) process.stderr.write(`\r${shown = line}`);
  },
});
process.stderr.write("\n");
console.log(`Saved ${path}`);
