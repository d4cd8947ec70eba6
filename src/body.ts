import { shapeError } from "./check.ts";
import { impliedType } from "./resend.ts";
import { ignore } from "./runtime.ts";
import type { Scope } from "./scope.ts";

/** The body of a request, in a form from which each attempt can make its own. */
export type Body = BodyInit | (() => ReadableStream<Uint8Array>) | undefined;

/** How much of a `Request`'s own body is kept for replay. */
const REPLAY_LIMIT = 8 * 2 ** 20;

/** Whether `body` can be read only once. */
export function isOneShot(body: Body): boolean {
  return typeof body === "object" &&
    (body instanceof ReadableStream || Symbol.asyncIterator in body);
}

/** Copies a body that the caller could change between attempts, as `fetch` would have. */
export function snapshot(body: Body): Body {
  if (body instanceof URLSearchParams) return new URLSearchParams(body);
  if (body instanceof ArrayBuffer) return body.slice(0);
  if (ArrayBuffer.isView(body)) {
    return new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice();
  }
  if (body instanceof FormData) {
    const copy = new FormData();
    for (const [name, value] of body) copy.append(name, value);
    return copy;
  }
  if (impliedType(body) || body instanceof Blob || typeof body === "function" || isOneShot(body)) {
    return body;
  }
  throw shapeError("body", `a string, bytes, a Blob, a form or a stream; for an object use "json"`);
}

/** Encodes the `json` option. */
export function stringify(json: unknown): string {
  let text: string | undefined;
  try {
    text = JSON.stringify(json);
  } catch (cause) {
    throw Object.assign(shapeError("json", "a value that JSON can hold"), { cause });
  }
  if (text === undefined) throw shapeError("json", "a value that JSON can hold");
  return text;
}

/** Joins chunks into bytes that have a buffer to themselves. */
export function concatenate(chunks: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const [first] = chunks;
  if (chunks.length === 1 && first!.constructor === Uint8Array) {
    if (first!.byteLength === first!.buffer.byteLength) return first as Uint8Array<ArrayBuffer>;
  }
  const bytes = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, offset);
    offset += chunk.length;
  }
  return bytes;
}

/** A stream that asks `next` for each chunk only when it is wanted. */
export function pullStream(
  next: () => Uint8Array | undefined | Promise<Uint8Array | undefined>,
  cancel: (reason: unknown) => void = ignore,
): ReadableStream<Uint8Array> {
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const chunk = await next();
      if (chunk) controller.enqueue(chunk);
      else controller.close();
    },
    cancel,
  }, { highWaterMark: 0 });
}

/** Reads a `Request`'s body, so that it can be replayed. One that is too large stays a stream. */
export async function keepBody(request: Request, scope: Scope): Promise<Body> {
  if (request.bodyUsed) throw new TypeError("The body of the Request has already been read");
  // Firefox has no `body` on a Request.
  if (!request.body) return await scope.race(request.arrayBuffer());
  const reader = request.body.getReader();
  const cancel = (reason: unknown): void => void reader.cancel(reason).catch(ignore);
  const chunks: Uint8Array[] = [];
  try {
    for (let size = 0; size <= REPLAY_LIMIT;) {
      const { value } = await scope.race(reader.read());
      if (!value) return concatenate(chunks);
      chunks.push(value);
      size += value.length;
    }
  } catch (error) {
    cancel(error);
    throw error;
  }
  chunks.reverse();
  return pullStream(async () => chunks.pop() ?? (await reader.read()).value, cancel);
}
