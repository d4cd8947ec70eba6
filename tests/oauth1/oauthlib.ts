/** Debian's python3-oauthlib, as an independent judge of signatures. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { run, tempDir } from "../support/tools.ts";

const PYTHON = "/usr/bin/python3";

export const oauthlib = {
  name: "python3-oauthlib",
  found: existsSync(PYTHON) &&
    new Deno.Command(PYTHON, { args: ["-c", "import oauthlib"] }).outputSync().success,
};

/** A request as a server saw it, and what the server knows. */
export interface Case {
  method: string;
  url: string;
  headers: Record<string, string>;
  body: string;
  consumerSecret?: string;
  tokenSecret?: string;
  publicKey?: string;
}

/** Whether oauthlib accepts each of `cases`. */
export async function verify(cases: Case[]): Promise<boolean[]> {
  await using directory = await tempDir();
  const file = join(directory.path, "cases.json");
  await Deno.writeTextFile(file, JSON.stringify(cases));
  return JSON.parse(await run(PYTHON, [fileURLToPath(import.meta.resolve("./verify.py")), file]));
}
