/**
 * Logs in with OAuth 1.0a, by a code that the user copies from the provider's page. For a login
 * with nothing to type, use `login: loopbackLogin()`.
 *
 *     SMUGMUG_KEY=... SMUGMUG_SECRET=... deno run -A oauth1_command_line.ts
 *
 * @module
 */
import { homedir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline/promises";
import { createLoader } from "@steadfetch/http";
import { FileStore } from "@steadfetch/http/native";
import { OAuth1Client } from "@steadfetch/http/oauth1";
import { smugmug } from "@steadfetch/http/providers";

const { SMUGMUG_KEY: consumerKey, SMUGMUG_SECRET: consumerSecret } = process.env;
if (!consumerKey || !consumerSecret) throw new Error("Set SMUGMUG_KEY and SMUGMUG_SECRET");

const client = new OAuth1Client({
  ...smugmug,
  consumerKey,
  consumerSecret,
  redirectUri: "oob",
  store: new FileStore(join(homedir(), ".config", "steadfetch-example", "tokens.json")),
  async login(session) {
    const url = await session.startLogin({ params: { Access: "Full", Permissions: "Read" } });
    const terminal = createInterface({ input: process.stdin, output: process.stderr });
    try {
      await session.finishLogin(await terminal.question(`Go to\n${url}\nand enter the code: `));
    } finally {
      terminal.close();
    }
  },
});

const api = createLoader({
  baseUrl: "https://api.smugmug.com",
  headers: { accept: "application/json" },
  authorizers: [client.session("me")],
});
console.log(await api.get("/api/v2!authuser").json());
