/**
 * `deno task test [files and flags]`: runs `deno test`, with the real @std from JSR where that can
 * be reached and with the adapters in tests/support/std/ where it cannot. `STEADFETCH_STD` skips
 * the probe: see docs/contributing.md.
 *
 * @module
 */
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import config from "../deno.json" with { type: "json" };

type Imports = Record<string, string>;

const root = new URL("../", import.meta.url);

async function reachesJsr(): Promise<boolean> {
  const url = new URL("@std/assert/meta.json", Deno.env.get("JSR_URL") ?? "https://jsr.io/");
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(2000) });
    return "versions" in await response.json();
  } catch {
    return false;
  }
}

/** deno.json's imports and exports, less @std, spelled out as a standalone import map needs. */
function projectImports(): Imports {
  const imports: Imports = {};
  for (const [name, target] of Object.entries(config.imports)) {
    if (name.startsWith("@std/")) continue;
    imports[name] = new URL(target, root).href;
    if (/^(npm|jsr):/.test(target)) imports[`${name}/`] = `${target.replace(":", ":/")}/`;
  }
  return { ...imports, ...exportsOf(config, root) };
}

function exportsOf(manifest: { name: string; exports: Imports }, directory: URL): Imports {
  return Object.fromEntries(
    Object.entries(manifest.exports).map((
      [subpath, file],
    ) => [manifest.name + subpath.slice(1), new URL(file, directory).href]),
  );
}

function adapterImports(): Imports {
  const adapter = (file: string) => new URL(`tests/support/std/${file}`, root).href;
  return {
    "@std/assert": adapter("assert.ts"),
    "@std/async": adapter("async.ts"),
    "@std/async/delay": adapter("async.ts"),
    "@std/testing/time": adapter("time.ts"),
  };
}

/** Every package in a checkout of denoland/std. */
function checkoutImports(path: string): Imports {
  const checkout = pathToFileURL(`${resolve(path)}/`);
  const read = (directory: URL) =>
    JSON.parse(Deno.readTextFileSync(new URL("deno.json", directory)));
  const imports: Imports = {};
  for (const member of read(checkout).workspace) {
    const directory = new URL(`${member}/`, checkout);
    const { name, exports } = read(directory);
    const subpaths = typeof exports === "string" ? { ".": exports } : exports;
    Object.assign(imports, exportsOf({ name, exports: subpaths }, directory));
  }
  return imports;
}

/** What stands in for @std, or `undefined` when it comes from JSR. */
async function stdImports(): Promise<Imports | undefined> {
  const choice = Deno.env.get("STEADFETCH_STD");
  if (choice === "jsr") return undefined;
  if (choice === "adapters") return adapterImports();
  if (choice) return checkoutImports(choice);
  if (await reachesJsr()) return undefined;
  console.error("JSR cannot be reached: using the adapters in tests/support/std/ for @std.");
  return adapterImports();
}

const scratch = await Deno.makeTempDir({ prefix: "steadfetch-test-" });
try {
  // A copy, so that deno.lock stays the same wherever @std comes from.
  const lock = join(scratch, "deno.lock");
  await Deno.copyFile(new URL("deno.lock", root), lock);
  const flags = ["-A", "--no-check", "--v8-flags=--expose-gc", `--lock=${lock}`];

  const std = await stdImports();
  if (std) {
    const map = join(scratch, "import_map.json");
    await Deno.writeTextFile(map, JSON.stringify({ imports: { ...projectImports(), ...std } }));
    flags.push(`--import-map=${map}`);
  }
  const tests = new Deno.Command(Deno.execPath(), { args: ["test", ...flags, ...Deno.args] })
    .spawn();
  Deno.exitCode = (await tests.status).code;
} finally {
  await Deno.remove(scratch, { recursive: true });
}
