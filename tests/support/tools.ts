/**
 * Finds and runs the programs that some tests need.
 *
 * ```ts ignore
 * testWith(["redis-server"], "RedisStore keeps a value", async () => { ... });
 * ```
 */
import { statSync } from "node:fs";
import { delimiter, join } from "node:path";

/** The full path of a program on `PATH`. */
export function which(program: string): string | undefined {
  if (program === "deno") return Deno.execPath();
  return (Deno.env.get("PATH") ?? "").split(delimiter)
    .map((directory) => join(directory, program))
    .find((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
}

/** A program's name, or anything else with whether it is there: `{ name: "oauthlib", found }`. */
export type Need = string | { name: string; found: boolean };

/**
 * The definition of a test or step that needs more than Deno. Where something is missing it is
 * ignored and its name says what; with `CI=true` it fails instead.
 */
export function needing(needs: Need[], name: string, fn: Deno.TestDefinition["fn"]) {
  const missing = needs
    .map((need) => typeof need === "string" ? { name: need, found: !!which(need) } : need)
    .filter((need) => !need.found).map((need) => need.name).join(", ");
  if (!missing) return { name, fn };
  return {
    name: `${name} (needs ${missing})`,
    ignore: Deno.env.get("CI") !== "true",
    fn: () => Promise.reject(new Error(`Not installed: ${missing}`)),
  };
}

/** `Deno.test` of what {@link needing} gives. */
export function testWith(
  needs: Need[],
  name: string,
  fn: Deno.TestDefinition["fn"],
  options: Omit<Deno.TestDefinition, "name" | "fn"> = {},
): void {
  Deno.test({ ...options, ...needing(needs, name, fn) });
}

/** Runs a program to its end and gives its output. Throws, with all it printed, if it fails. */
export async function run(
  program: string,
  args: string[],
  options: Pick<Deno.CommandOptions, "cwd" | "env"> & { timeout?: number } = {},
): Promise<string> {
  const { timeout = 240_000, cwd, env } = options;
  const { code, stdout, stderr } = await new Deno.Command(which(program) ?? program, {
    args,
    cwd,
    env: { NO_COLOR: "1", ...env },
    signal: AbortSignal.timeout(timeout),
  }).output();
  const [output, errors] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  if (code === 0) return output;
  throw new Error(`${program} ${args.join(" ")} exited with ${code}\n${output}${errors}`);
}

/** A directory outside the checkout, removed at disposal: `await using dir = await tempDir()`. */
export async function tempDir(): Promise<{ path: string } & AsyncDisposable> {
  const path = await Deno.makeTempDir({ prefix: "steadfetch-" });
  return { path, [Symbol.asyncDispose]: () => Deno.remove(path, { recursive: true }) };
}
