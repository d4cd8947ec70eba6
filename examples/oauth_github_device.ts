/**
 * Logs in to GitHub with the device flow, which needs no browser on this machine and no open port.
 *
 * Register an OAuth app with "Enable Device Flow" checked, then:
 *
 *     GITHUB_CLIENT_ID=... deno run -A oauth_github_device.ts
 *
 * @module
 */
import { homedir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { createLoader } from "@steadfetch/http";
import { FileStore } from "@steadfetch/http/native";
import { OAuth2Client } from "@steadfetch/http/oauth2";
import { github } from "@steadfetch/http/providers";

const clientId = process.env.GITHUB_CLIENT_ID;
if (!clientId) throw new Error("Set GITHUB_CLIENT_ID");

const client = new OAuth2Client({
  ...github,
  clientId,
  scopes: ["read:user"],
  store: new FileStore(join(homedir(), ".config", "steadfetch-example", "tokens.json")),
  // This runs only when a call finds no token that it can use.
  login: (session) =>
    session.loginWithDevice(({ userCode, verificationUri }) => {
      console.error(`Go to ${verificationUri} and enter ${userCode}`);
    }),
});

const api = createLoader({
  baseUrl: "https://api.github.com",
  userAgent: "steadfetch-example",
  authorizers: [client.session("me")],
});
console.log(await api.get("/user").json());
