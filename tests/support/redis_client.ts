/** Just enough of a Redis client for `RedisStore`, on Deno, Node and Bun. */
import { Buffer } from "node:buffer";
import { connect, type Socket } from "node:net";

interface Waiter {
  resolve(reply: unknown): void;
  reject(error: unknown): void;
}

/**
 * A client for the server on a loopback `port`. A command rejects at once while the server is
 * down, is never sent twice, and connects anew if it has to.
 */
export function connectRedis(port: number) {
  let connection: { socket: Socket; waiters: Waiter[]; closed: Promise<void> } | undefined;

  function open() {
    const socket = connect({ host: "127.0.0.1", port }).setNoDelay();
    const waiters: Waiter[] = [];
    let unread = Buffer.alloc(0);
    let cause: unknown;
    socket.on("data", (chunk: Buffer) => {
      unread = Buffer.concat([unread, chunk]);
      for (let reply; (reply = parseReply(unread, 0));) {
        unread = unread.subarray(reply.end);
        waiters.shift()![reply.value instanceof Error ? "reject" : "resolve"](reply.value);
      }
    });
    socket.on("error", (error) => cause = error);
    const closed = new Promise((resolve) => socket.once("close", resolve)).then(() => {
      connection = undefined;
      for (const { reject } of waiters) reject(new Error("No connection to Redis", { cause }));
    });
    return { socket, waiters, closed };
  }

  function send(args: string[]): Promise<unknown> {
    const { socket, waiters } = connection ??= open();
    const parts = args.map((arg) => `$${Buffer.byteLength(arg)}\r\n${arg}\r\n`);
    socket.write(`*${args.length}\r\n${parts.join("")}`);
    return new Promise((resolve, reject) => waiters.push({ resolve, reject }));
  }

  async function close() {
    connection?.socket.destroy();
    await connection?.closed;
  }

  return { send, close };
}

/** The RESP2 reply at `start`, or `undefined` if it has not all come yet. */
function parseReply(bytes: Buffer, start: number): { value: unknown; end: number } | undefined {
  const lineEnd = bytes.indexOf("\r\n", start);
  if (lineEnd < 0) return undefined;
  const kind = String.fromCharCode(bytes[start]);
  const line = bytes.toString("utf8", start + 1, lineEnd);
  const number = Number(line);
  let end = lineEnd + 2;
  if (kind === "+") return { value: line, end };
  if (kind === "-") return { value: new Error(line), end };
  if (kind === ":") return { value: number, end };
  if (number < 0) return { value: null, end };
  if (kind === "$") {
    if (bytes.length < end + number + 2) return undefined;
    return { value: bytes.toString("utf8", end, end + number), end: end + number + 2 };
  }
  const value = [];
  while (value.length < number) {
    const item = parseReply(bytes, end);
    if (!item) return undefined;
    value.push(item.value);
    end = item.end;
  }
  return { value, end };
}
