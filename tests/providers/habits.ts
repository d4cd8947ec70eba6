/** How each OAuth 2 provider is reported to behave, by the name of its preset. */
import { clientSecret, type Habits } from "./imitation.ts";

const has = (name: string, value: string) => (query: URLSearchParams) =>
  query.get(name)?.split(" ").includes(value) ?? false;
const never = () => false;
const form = (fields: object) => ({ body: new URLSearchParams({ ...fields }) });
const graphError = (error: object) => ({
  status: 400,
  json: { error: { message: "No.", type: "OAuthException", ...error } },
});
const slackFailure = (code: string) => ({
  json: { ok: false, error: code === "invalid_grant" ? "invalid_refresh_token" : code },
});

export const habits: Record<string, Habits> = {
  bitbucket: {
    authorize: "https://bitbucket.org/site/oauth2/authorize",
    token: "https://bitbucket.org/site/oauth2/access_token",
    api: "https://api.bitbucket.org",
    secretIn: "basic",
  },
  discord: {
    authorize: "https://discord.com/oauth2/authorize",
    token: "https://discord.com/api/oauth2/token",
    revoke: "https://discord.com/api/oauth2/token/revoke",
    api: "https://discord.com",
    secretIn: "basic",
    pkce: "required",
  },
  dropbox: {
    authorize: "https://www.dropbox.com/oauth2/authorize",
    token: "https://api.dropboxapi.com/oauth2/token",
    revoke: "https://api.dropboxapi.com/2/auth/token/revoke",
    api: "https://api.dropboxapi.com",
    secretIn: "basic",
    pkce: "required",
    offline: has("token_access_type", "offline"),
    revoked: ({ headers, body }) => body ? null : headers.get("authorization")?.split("Bearer ")[1],
    revocationAnswer: { json: null },
  },
  facebook: {
    authorize: "https://www.facebook.com/v22.0/dialog/oauth",
    token: "https://graph.facebook.com/v22.0/oauth/access_token",
    api: "https://graph.facebook.com",
    secretIn: "body",
    pkce: "required",
    offline: never,
    success: ({ access_token, expires_in }) => form({ access_token, expires: expires_in }),
    failure: () => graphError({ code: 100 }),
    dead: graphError({ code: 102 }),
  },
  fitbit: {
    authorize: "https://www.fitbit.com/oauth2/authorize",
    token: "https://api.fitbit.com/oauth2/token",
    api: "https://api.fitbit.com",
    secretIn: "basic",
    pkce: "required",
    failure: (errorType) => ({ status: 400, json: { errors: [{ errorType }], success: false } }),
  },
  github: {
    authorize: "https://github.com/login/oauth/authorize",
    token: "https://github.com/login/oauth/access_token",
    device: "https://github.com/login/device/code",
    api: "https://api.github.com",
    secretIn: "basic",
    pkce: "required",
    iss: "https://github.com/login/oauth",
    success: (fields) => ({ json: { ...fields, scope: `${fields.scope}`.replaceAll(" ", ",") } }),
    failure: (code) => ({ json: { error: code === "invalid_grant" ? "bad_refresh_token" : code } }),
  },
  google: {
    authorize: "https://accounts.google.com/o/oauth2/v2/auth",
    token: "https://oauth2.googleapis.com/token",
    device: "https://oauth2.googleapis.com/device/code",
    revoke: "https://oauth2.googleapis.com/revoke",
    api: "https://www.googleapis.com",
    secretIn: "body",
    pkce: "required",
    claims: { iss: "https://accounts.google.com" },
    offline: has("access_type", "offline"),
    deviceStart: ({ verification_uri, ...rest }) => ({
      json: { ...rest, verification_url: verification_uri },
    }),
  },
  instagram: {
    authorize: "https://www.instagram.com/oauth/authorize",
    token: "https://api.instagram.com/oauth/access_token",
    api: "https://graph.instagram.com",
    secretIn: "body",
    separator: ",",
    offline: never,
    success: ({ access_token }) => ({
      body: `{"access_token":"${access_token}","user_id":17841400000000001}`,
    }),
    failure: (code) => ({
      status: 400,
      json: { error_type: "OAuthException", code: 400, error_message: code },
    }),
    dead: graphError({ code: 190, error_subcode: 463 }),
  },
  linkedin: {
    authorize: "https://www.linkedin.com/oauth/v2/authorization",
    token: "https://www.linkedin.com/oauth/v2/accessToken",
    api: "https://api.linkedin.com",
    secretIn: "body",
    pkce: "rejected",
    claims: { iss: "https://www.linkedin.com/oauth" },
    success: (fields) => ({ json: { ...fields, token_type: undefined } }),
  },
  microsoft: {
    authorize: "https://login.microsoftonline.com/common/oauth2/v2.0/authorize",
    token: "https://login.microsoftonline.com/common/oauth2/v2.0/token",
    device: "https://login.microsoftonline.com/common/oauth2/v2.0/devicecode",
    api: "https://graph.microsoft.com",
    secretIn: "body",
    pkce: "required",
    claims: { iss: "https://login.microsoftonline.com/9188040d/v2.0", tid: "9188040d" },
    offline: has("scope", "offline_access"),
  },
  nylas: {
    authorize: "https://api.us.nylas.com/v3/connect/auth",
    token: "https://api.us.nylas.com/v3/connect/token",
    revoke: "https://api.us.nylas.com/v3/connect/revoke",
    api: "https://api.us.nylas.com",
    secretIn: "body",
    pkce: "hex",
    json: true,
    claims: { iss: "https://nylas.com" },
    offline: has("access_type", "offline"),
    success: (fields) => ({
      json: { ...fields, token_type: undefined, grant_id: "grant-1", email: "ann@example.com" },
    }),
    revoked: ({ headers, url }) =>
      headers.get("authorization") === `Bearer ${clientSecret}`
        ? url.searchParams.get("token")
        : null,
  },
  reddit: {
    authorize: "https://www.reddit.com/api/v1/authorize",
    token: "https://www.reddit.com/api/v1/access_token",
    revoke: "https://www.reddit.com/api/v1/revoke_token",
    api: "https://oauth.reddit.com",
    secretIn: "always-basic",
    offline: has("duration", "permanent"),
    revocationAnswer: { headers: { "content-type": "application/json" }, body: "" },
  },
  salesforce: {
    authorize: "https://login.salesforce.com/services/oauth2/authorize",
    token: "https://login.salesforce.com/services/oauth2/token",
    revoke: "https://login.salesforce.com/services/oauth2/revoke",
    api: "https://login.salesforce.com",
    secretIn: "basic",
    pkce: "required",
    claims: { iss: "https://login.salesforce.com" },
    success: (fields) => ({
      json: { ...fields, expires_in: undefined, instance_url: "https://acme.my.salesforce.com" },
    }),
  },
  slack: {
    authorize: "https://slack.com/oauth/v2/authorize",
    token: "https://slack.com/api/oauth.v2.access",
    api: "https://slack.com",
    secretIn: "basic",
    pkce: "rejected",
    separator: ",",
    success: (fields, login) => ({
      json: login.has("user_scope") && !login.get("scope")
        ? { ok: true, team: { id: "T1" }, authed_user: { ...fields, token_type: "user" } }
        : { ok: true, ...fields, token_type: "bot", authed_user: { access_token: "of-the-user" } },
    }),
    failure: slackFailure,
  },
  slackOpenId: {
    authorize: "https://slack.com/openid/connect/authorize",
    token: "https://slack.com/api/openid.connect.token",
    api: "https://slack.com",
    secretIn: "basic",
    pkce: "rejected",
    claims: { iss: "https://slack.com" },
    success: (fields, login) =>
      has("scope", "openid")(login)
        ? { json: { ok: true, ...fields } }
        : slackFailure("invalid_scope"),
    failure: slackFailure,
  },
  soundcloud: {
    authorize: "https://secure.soundcloud.com/authorize",
    token: "https://secure.soundcloud.com/oauth/token",
    api: "https://api.soundcloud.com",
    secretIn: "body",
    clientSecretIn: "basic",
    pkce: "required",
    scheme: "OAuth",
  },
  spotify: {
    authorize: "https://accounts.spotify.com/authorize",
    token: "https://accounts.spotify.com/api/token",
    api: "https://api.spotify.com",
    secretIn: "basic",
    pkce: "required",
  },
  tumblrOAuth2: {
    authorize: "https://www.tumblr.com/oauth2/authorize",
    token: "https://api.tumblr.com/v2/oauth2/token",
    api: "https://api.tumblr.com",
    secretIn: "body",
    offline: has("scope", "offline_access"),
    success: (fields) => ({ json: { ...fields, id_token: false } }),
  },
  twitch: {
    authorize: "https://id.twitch.tv/oauth2/authorize",
    token: "https://id.twitch.tv/oauth2/token",
    device: "https://id.twitch.tv/oauth2/device",
    api: "https://api.twitch.tv",
    secretIn: "body",
    clientIdHeader: true,
    claims: { iss: "https://id.twitch.tv/oauth2" },
    success: (fields) => ({ json: { ...fields, scope: `${fields.scope}`.split(" ") } }),
    failure: (code) => ({
      status: 400,
      json: { status: 400, message: code === "invalid_grant" ? "Invalid refresh token" : code },
    }),
    deviceStart(fields, asked) {
      asked.set("scope", asked.get("scopes") ?? "");
      return { json: fields };
    },
  },
  uber: {
    authorize: "https://auth.uber.com/oauth/v2/authorize",
    token: "https://auth.uber.com/oauth/v2/token",
    revoke: "https://auth.uber.com/oauth/v2/revoke",
    api: "https://api.uber.com",
    secretIn: "body",
  },
  x: {
    authorize: "https://x.com/i/oauth2/authorize",
    token: "https://api.x.com/2/oauth2/token",
    revoke: "https://api.twitter.com/2/oauth2/revoke",
    api: "https://api.x.com",
    secretIn: "basic",
    pkce: "required",
    offline: has("scope", "offline.access"),
  },
};
