const lenientUtf8 = /* @__PURE__ */ new TextDecoder();
const strictUtf8 = /* @__PURE__ */ new TextDecoder("utf-8", { fatal: true, ignoreBOM: false });

/** The encoding that a byte order mark names. */
function markedEncoding(bytes: Uint8Array): string | undefined {
  const start = (bytes[0]! << 8) | bytes[1]!;
  if (start === 0xefbb && bytes[2] === 0xbf) return "utf-8";
  return start === 0xfffe ? "utf-16le" : start === 0xfeff ? "utf-16be" : undefined;
}

function declaredEncoding(contentType: string | null): string | undefined {
  return /;\s*charset\s*=\s*["']?([\w:.-]+)/i.exec(contentType ?? "")?.[1];
}

function decodeAs(encoding: string | undefined, bytes: Uint8Array): string {
  if (encoding && !/^utf-?8$/i.test(encoding)) {
    try {
      const decoder = new TextDecoder(encoding);
      // Unless it streams, Node 20 reads windows-1252 as Latin-1.
      return decoder.decode(bytes, { stream: true }) + decoder.decode();
    } catch { /* An unknown charset means UTF-8. */ }
  }
  return lenientUtf8.decode(bytes);
}

/** Decodes text by its byte order mark, else by its declared charset, else as UTF-8. */
export function decodeText(bytes: Uint8Array, contentType: string | null): string {
  return decodeAs(markedEncoding(bytes) ?? declaredEncoding(contentType), bytes);
}

/**
 * Decodes JSON text. Servers often declare a charset and send UTF-8 all the same, so the charset
 * counts only where the bytes are not UTF-8.
 */
export function decodeJsonText(bytes: Uint8Array, contentType: string | null): string {
  // JSON starts with ASCII, so a zero byte there can only be half of a UTF-16 unit.
  const wide = markedEncoding(bytes) ??
    (bytes[0] === 0 ? "utf-16be" : bytes[1] === 0 ? "utf-16le" : undefined);
  if (wide) return decodeAs(wide, bytes);
  try {
    const text = strictUtf8.decode(bytes);
    // ISO-2022-JP passes for UTF-8, but its escapes have no place in JSON.
    if (!text.includes("\x1b")) return text;
  } catch { /* It is not UTF-8. */ }
  return decodeAs(declaredEncoding(contentType), bytes);
}
