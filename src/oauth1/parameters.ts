/** A name and a value, both percent-encoded as RFC 5849 wants them. */
export type Parameter = readonly [name: string, value: string];

const UNRESERVED = /^[\w.~-]*$/;

const ENCODED_BYTES = Array.from({ length: 256 }, (_, byte) => {
  const character = String.fromCharCode(byte);
  if (UNRESERVED.test(character)) return character;
  return `%${byte.toString(16).toUpperCase().padStart(2, "0")}`;
});

/** Percent-encodes `text`: https://www.rfc-editor.org/rfc/rfc5849#section-3.6 */
export function percentEncode(text: string): string {
  if (UNRESERVED.test(text)) return text;
  let encoded = "";
  for (const byte of new TextEncoder().encode(text)) encoded += ENCODED_BYTES[byte];
  return encoded;
}

/** Encodes the entries of `values` that are given. */
export function toParameters(values: Readonly<Record<string, string | undefined>>): Parameter[] {
  return Object.entries(values).flatMap(([name, value]): Parameter[] =>
    value === undefined ? [] : [[percentEncode(name), percentEncode(value)]]
  );
}

/**
 * Reads a query or a form body. It goes from bytes to bytes, because decoding to text would change
 * a value that is not UTF-8, and with it the signature.
 */
export function parseForm(form: string | Uint8Array): Parameter[] {
  let text = "";
  for (const byte of typeof form === "string" ? new TextEncoder().encode(form) : form) {
    text += String.fromCharCode(byte);
  }
  return text.split("&").filter(Boolean).map((pair) => {
    const equals = pair.includes("=") ? pair.indexOf("=") : pair.length;
    return [normalize(pair.slice(0, equals)), normalize(pair.slice(equals + 1))];
  });
}

function normalize(component: string): string {
  return component.replace(/%[\da-f]{2}|[^\w.~-]/gi, (match) => {
    if (match === "+") return "%20";
    return ENCODED_BYTES[match.length > 1 ? parseInt(match.slice(1), 16) : match.charCodeAt(0)];
  });
}

/** Writes `parameters` as a query or a form body. */
function joinParameters(parameters: readonly Parameter[]): string {
  return parameters.map(([name, value]) => `${name}=${value}`).join("&");
}

/**
 * Returns `url` with `parameters` at the end of its query, in place of any of the same names and
 * of those named in `stale`. The rest keeps its spelling, which with `searchParams` it would not.
 */
export function withParameters(
  url: URL,
  parameters: readonly Parameter[],
  stale: readonly string[] = [],
): URL {
  const names = new Set([...stale, ...parameters.map(([name]) => name)]);
  const kept = url.search.slice(1).split("&")
    .filter((pair) => pair && !names.has(parseForm(pair)[0][0]));
  const query = [...kept, joinParameters(parameters)].filter(Boolean).join("&");
  const result = new URL(url);
  result.search = query && `?${query}`;
  return result;
}

function compare(one: string, other: string): number {
  return one < other ? -1 : one > other ? 1 : 0;
}

/**
 * The text that is signed, from the query of `url` and the other `parameters`:
 * https://www.rfc-editor.org/rfc/rfc5849#section-3.4.1
 */
export function baseString(method: string, url: URL, parameters: readonly Parameter[]): string {
  const sorted = [...parseForm(url.search.slice(1)), ...parameters]
    .filter(([name]) => name !== "oauth_signature")
    .sort((one, other) => compare(one[0], other[0]) || compare(one[1], other[1]));
  return [method.toUpperCase(), url.origin + url.pathname, joinParameters(sorted)]
    .map(percentEncode).join("&");
}
