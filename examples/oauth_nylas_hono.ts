/**
 * An edge function on Hono that connects a visitor's mailbox through Nylas's hosted login, and
 * lists their messages and calendars. The tokens stay in Deno KV, and the browser holds only a
 * random session id.
 *
 *     deno add jsr:@steadfetch/http npm:hono
 *     NYLAS_CLIENT_ID=... REDIRECT_URI=http://localhost:8000/callback \
 *       deno serve -A --unstable-kv oauth_nylas_hono.ts
 *
 * With `NYLAS_API_KEY` set, the key proves who the app is. Without it, PKCE alone does. Nylas
 * documents that a refresh needs the key; where it refuses one, the visitor logs in again.
 *
 * @module
 */
import { Hono } from "hono";
import { getCookie, setCookie } from "hono/cookie";
import { AuthorizationError, Service } from "@steadfetch/http";
import { OAuth2Client, type OAuth2Session } from "@steadfetch/http/oauth2";
import { nylas } from "@steadfetch/http/providers";
import { DenoKvStore } from "@steadfetch/http/stores";

const clientId = Deno.env.get("NYLAS_CLIENT_ID");
const redirectUri = Deno.env.get("REDIRECT_URI");
if (!clientId || !redirectUri) throw new Error("Set NYLAS_CLIENT_ID and REDIRECT_URI");
const apiKey = Deno.env.get("NYLAS_API_KEY") || undefined;

// The preset asks for `access_type=offline`, and builds the PKCE challenge as Nylas's SDKs do.
const client = new OAuth2Client({
  ...nylas,
  ...apiKey && { clientSecret: apiKey, pkce: false },
  clientId,
  redirectUri,
  store: new DenoKvStore(await Deno.openKv(Deno.env.get("KV_PATH"))),
});
const service = new Service({ baseUrl: "https://api.us.nylas.com/v3/grants/me", timeout: 25_000 });

const app = new Hono<{ Variables: { id: string; session: OAuth2Session } }>();

app.use(async (context, next) => {
  // The prefix keeps any other host, even a sibling domain, from planting a session id.
  const id = getCookie(context, "session", "host")?.match(/^[\da-f-]{36}$/)?.[0] ??
    crypto.randomUUID();
  context.set("id", id);
  context.set("session", client.session(id));
  context.header("cache-control", "no-store");
  await next();
});

app.get("/login", async (context) => {
  const { id, session } = context.var;
  const url = await session.startLogin({ params: { login_hint: context.req.query("email") } });
  setCookie(context, "session", id, {
    prefix: "host",
    httpOnly: true,
    sameSite: "Lax",
    maxAge: 2_592_000,
  });
  return context.redirect(url);
});

// A callback is accepted only in the browser that began its login.
app.get("/callback", async (context) => {
  await context.var.session.finishLogin(context.req.url);
  return context.redirect("/");
});

app.get("/", async (context) => {
  const tokens = await context.var.session.getTokens();
  if (!tokens) return context.redirect("/login");
  // The grant id is how Nylas's webhooks name this mailbox.
  return context.json({ grantId: tokens.extra.grant_id, email: tokens.extra.email });
});

// The routes are fixed: a visitor cannot choose where the token is used.
for (const path of ["/messages", "/calendars"]) {
  app.get(path, async (context) => {
    const { id, session } = context.var;
    using loader = service.createFactory({ authorizers: [session], partition: id }).createLoader();
    return context.json(await loader.get(path, { query: { limit: 10 } }).json());
  });
}

app.post("/logout", async (context) => {
  await context.var.session.logout();
  return context.text("You are logged out.");
});

app.onError((error, context) => {
  const code = error instanceof AuthorizationError ? error.code : undefined;
  const refreshNeedsKey = code === "invalid_client" && !apiKey && context.req.path !== "/callback";
  if (code === "login_required" || refreshNeedsKey) return context.redirect("/login");
  if (code === "invalid_callback" || code === "access_denied") {
    return context.text("The login was not completed.", 400);
  }
  console.error(error);
  return context.text("Nylas could not be reached.", 502);
});

export default app;
