/** The directives of a `Cache-Control` header, by lower-case name. One with no value has `""`. */
export type Directives = ReadonlyMap<string, string>;

const NONE: Directives = new Map();
const MEMBER = /(?:"(?:[^"\\]|\\.)*"?|[^,"])+/g;
const DIRECTIVE = /^([^=]*)(?:=(?:"(.*)"|(.*)))?$/s;

/** Reads `Cache-Control`. Of a directive that stands twice, the first counts (RFC 9111, 4.2.1). */
export function parseDirectives(header: string | null | undefined): Directives {
  if (!header) return NONE;
  const directives = new Map<string, string>();
  for (const member of header.match(MEMBER) ?? []) {
    const [, name, quoted, plain] = DIRECTIVE.exec(member.trim())!;
    const key = name!.trim().toLowerCase();
    if (!directives.has(key)) directives.set(key, quoted ?? plain ?? "");
  }
  return directives;
}

/** A whole number of seconds, in milliseconds. Anything else is `undefined`. */
export function parseSeconds(text: string | undefined): number | undefined {
  return text && /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) * 1000 : undefined;
}

/** The members of a header that lists header names, in lower case. */
export function parseNames(header: string | null): string[] {
  return header?.toLowerCase().split(",").map((name) => name.trim()).filter(Boolean) ?? [];
}
