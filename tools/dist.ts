/**
 * Unpacks `deno pack` into dist/. npm runs this, as package.json's `prepare`, on an install from git.
 *
 * @module
 */
import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import config from "../deno.json" with { type: "json" };
import manifest from "../package.json" with { type: "json" };

// Deno downloads every package in deno.json at once, so pack a copy that names none of the tests'.
const imports = Object.fromEntries(
  Object.entries(config.imports)
    .filter(([name]) => name.replace("@types/", "") in manifest.dependencies),
);
const copy = mkdtempSync(join(tmpdir(), "steadfetch-dist-"));
try {
  for (const path of ["mod.ts", "src"]) cpSync(path, join(copy, path), { recursive: true });
  writeFileSync(join(copy, "deno.json"), JSON.stringify({ ...config, imports }));
  const pack = ["pack", "--quiet", "--allow-dirty", "--output=package.tgz"];
  execFileSync(Deno.execPath(), pack, { cwd: copy, stdio: "inherit" });

  rmSync("dist", { recursive: true, force: true });
  mkdirSync("dist");
  execFileSync("tar", ["-xzf", join(copy, "package.tgz"), "-C", "dist", "--strip-components=1"]);
  rmSync("dist/package.json");
} finally {
  rmSync(copy, { recursive: true });
}
