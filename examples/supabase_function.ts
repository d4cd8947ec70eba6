/**
 * A Supabase Edge Function that mails a welcome to the user who calls it, through Resend. The mail
 * is a write, and its idempotency key makes it safe to retry.
 *
 * Save it as supabase/functions/welcome/index.ts, and set the secrets `RESEND_API_KEY` and
 * `MAIL_FROM`. Supabase provides the other two variables.
 *
 * @module
 */
import { HttpError, RateLimiter, Service } from "@steadfetch/http";

function setting(name: string): string {
  const value = Deno.env.get(name);
  if (!value) throw new Error(`Set ${name}`);
  return value;
}

const from = setting("MAIL_FROM");
const rateLimiter = new RateLimiter();
rateLimiter.setRequestsPerSecond("https://api.resend.com/emails", 2);
const service = new Service({ rateLimiter, timeout: 20_000 });

// With a `baseUrl`, each key goes to its own origin and to no other.
const auth = service.createFactory({
  baseUrl: `${setting("SUPABASE_URL")}/auth/v1`,
  headers: { apikey: setting("SUPABASE_ANON_KEY") },
}).createLoader();
const resend = service.createFactory({
  baseUrl: "https://api.resend.com",
  headers: { authorization: `Bearer ${setting("RESEND_API_KEY")}` },
}).createLoader();

async function userOf(request: Request): Promise<{ id: string; email?: string } | undefined> {
  const authorization = request.headers.get("authorization");
  if (!authorization) return undefined;
  try {
    return await auth.get("/user", { headers: { authorization }, signal: request.signal }).json();
  } catch (error) {
    if (error instanceof HttpError && [401, 403].includes(error.status)) return undefined;
    throw error;
  }
}

Deno.serve(async (request) => {
  if (request.method !== "POST") {
    return new Response("Use POST.", { status: 405, headers: { allow: "POST" } });
  }
  try {
    // The address comes from the login, so a caller can mail nobody else.
    const user = await userOf(request);
    if (!user?.email) return new Response("Log in first.", { status: 401 });
    // No signal here: the mail goes out even if the caller leaves.
    const { id } = await resend.post("/emails", {
      json: { from, to: user.email, subject: "Welcome", text: "Your account is ready." },
      idempotencyKey: `welcome/${user.id}`,
    }).json<{ id: string }>();
    return Response.json({ id });
  } catch (error) {
    console.error(error);
    return new Response("The mail could not be sent.", { status: 502 });
  }
});
