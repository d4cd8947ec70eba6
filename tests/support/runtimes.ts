/**
 * Runs a script in a process of Deno, Bun or Node.
 *
 * ```ts ignore
 * for (const runtime of runtimes) {
 *   testWith([runtime], `${runtime}: makes a call`, async () => {
 *     await using server = new MockServer({ json: 1 });
 *     const script = new URL("./call.ts", import.meta.url);
 *     assertEquals(await runOn(runtime, script, { env: { ORIGIN: server.origin } }), "1\n");
 *   });
 * }
 * ```
 */
import { join } from "node:path";
import { bundle, root, type Script, scriptPath } from "./bundle.ts";
import { run, tempDir } from "./tools.ts";

export const runtimes = ["deno", "bun", "node"] as const;
export type Runtime = typeof runtimes[number];

/** The arguments that run `script` on `runtime`, for a test that spawns the process itself. */
export async function argumentsFor(
  runtime: Runtime,
  script: Script,
  directory: string,
): Promise<string[]> {
  if (runtime === "deno") {
    const config = `--config=${join(root, "deno.json")}`;
    // A copy, so that a script's own packages never end up in deno.lock.
    const lock = join(directory, "deno.lock");
    await Deno.copyFile(join(root, "deno.lock"), lock);
    return ["run", "-A", "--quiet", config, `--lock=${lock}`, await scriptPath(script, directory)];
  }
  const path = join(directory, "bundle.mjs");
  await Deno.writeTextFile(path, await bundle(script));
  return [path];
}

/**
 * Gives what the script printed, and throws if it fails. On every runtime the script finds `env` in
 * `process.env` and `args` in `process.argv.slice(2)`.
 */
export async function runOn(
  runtime: Runtime,
  script: Script,
  { args = [], ...options }: { args?: string[] } & Parameters<typeof run>[2] = {},
): Promise<string> {
  await using directory = await tempDir();
  const start = await argumentsFor(runtime, script, directory.path);
  return await run(runtime, [...start, ...args], { cwd: directory.path, ...options });
}
