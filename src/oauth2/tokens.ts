import { checkList, checkNumber, checkObject, checkText, shapeError } from "../check.ts";
import { type Fields, isFields, isShallow, isText } from "../oauth/fields.ts";
import type { OAuth2Session, OAuth2Tokens } from "./types.ts";

/** How deeply `extra` may nest. */
export const EXTRA_DEPTH = 32;

/** Whether `value` can be an access token, which must fit in a header. */
export function isAccessToken(value: unknown): value is string {
  return typeof value === "string" && /^[ -~]+$/.test(value) && value === value.trim();
}

/** Whether `value` is a list of scopes, or absent. */
export function isScopes(value: unknown): boolean {
  return value === undefined || (Array.isArray(value) && value.every(isText));
}

/** Whether stored `fields` are tokens. */
export function isTokens({ accessToken, refreshToken, expiresAt, scopes, extra }: Fields): boolean {
  return isAccessToken(accessToken) && (refreshToken === undefined || isText(refreshToken)) &&
    (expiresAt === undefined || Number.isFinite(expiresAt)) && isScopes(scopes) && isFields(extra);
}

/** A copy of `tokens` as it will read back from a store. */
export function copyTokens(tokens: OAuth2Tokens): OAuth2Tokens {
  return JSON.parse(JSON.stringify(tokens));
}

/** Checks and copies what a user gives to `setTokens`. */
export function checkTokens(tokens: Parameters<OAuth2Session["setTokens"]>[0]): OAuth2Tokens {
  const { accessToken, refreshToken, expiresAt, scopes, extra = {} } = checkObject(
    "tokens",
    tokens,
  );
  if (!isAccessToken(accessToken)) {
    throw shapeError("accessToken", "a non-empty string of printable ASCII");
  }
  if (refreshToken !== undefined) checkText("refreshToken", refreshToken);
  if (expiresAt !== undefined) checkNumber("expiresAt", expiresAt, { finite: true });
  if (scopes !== undefined) checkList("scopes", scopes, checkText);
  try {
    const copy = copyTokens({ accessToken, refreshToken, expiresAt, scopes, extra });
    if (isFields(copy.extra) && isShallow(copy.extra, EXTRA_DEPTH)) return copy;
  } catch { /* The error below names the option. */ }
  throw shapeError("extra", `an object that JSON can hold, at most ${EXTRA_DEPTH} levels deep`);
}
