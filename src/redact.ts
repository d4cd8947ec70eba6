/** Anything shorter is too likely to be an ordinary word or number of the message. */
const SHORTEST_SECRET = 6;
const MAX_DEPTH = 5;

/** Removes `secrets`, and the query of every URL, from `text`. */
export function scrub(text: string, secrets: readonly (string | undefined)[]): string {
  let clean = text.replace(/(:\/\/[^\s?]{0,2000})\?\S*[^\s):,"']/g, "$1");
  for (const secret of secrets) {
    if (secret && secret.length >= SHORTEST_SECRET) clean = clean.replaceAll(secret, "[redacted]");
  }
  return clean;
}

/**
 * Makes a `cause` safe to print. One that shows no secret and no query is returned as it is; any
 * other is replaced by a scrubbed copy.
 */
export function redact(cause: unknown, secrets: readonly (string | undefined)[]): unknown {
  const copies = new Map<object, unknown>();
  const visit = (value: unknown, depth: number): unknown => {
    if (typeof value === "string") return scrub(value, secrets);
    if (value instanceof URL) return value.search ? scrub(value.href, secrets) : value;
    if (typeof value !== "object" || !value || ArrayBuffer.isView(value)) return value;
    if (depth > MAX_DEPTH) return value;
    if (copies.has(value)) return copies.get(value);
    const isError = value instanceof Error;
    const copy: object = isError ? new Error() : Array.isArray(value) ? [] : {};
    const listed = Object.keys(value);
    const hidden = isError ? ["name", "message", "stack", "cause", "errors"] : [];
    let changed = false;
    copies.set(value, value);
    for (const key of new Set([...listed, ...hidden.filter((key) => key in value)])) {
      const field: unknown = Reflect.get(value, key);
      const clean = visit(field, depth + 1);
      changed ||= !Object.is(clean, field);
      // A field that leads back to the original would show it after all.
      if (clean === value) continue;
      Object.defineProperty(copy, key, { value: clean, enumerable: listed.includes(key) });
    }
    if (changed) copies.set(value, copy);
    return copies.get(value);
  };
  return visit(cause, 0);
}
