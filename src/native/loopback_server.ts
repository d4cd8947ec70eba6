import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import { AuthorizationError } from "../errors.ts";

/** Shows the browser one paragraph of text, and resolves when it is sent or the browser is gone. */
export type ShowPage = (status: number, text: string) => Promise<void>;

/** A server that only this machine can reach. */
export interface LoopbackServer {
  /** The port it listens on. */
  readonly port: number;
  /** Frees the port, and drops the spare connections that browsers keep open. */
  close(): Promise<void>;
}

function writePage(response: ServerResponse, status: number, text: string): void {
  const escaped = text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
  response.writeHead(status, {
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": "default-src 'none'",
    "cache-control": "no-store",
    "referrer-policy": "no-referrer",
    "connection": "close",
  });
  response.end(`<!doctype html><html lang="en"><title>Login</title><p>${escaped}</p></html>\n`);
}

/** Listens on `port` of 127.0.0.1, or on a free one for 0, and hands each GET to `handle`. */
export async function listenOnLoopback(
  port: number,
  handle: (target: string, show: ShowPage) => void,
): Promise<LoopbackServer> {
  const server = createServer((request, response) => {
    if (request.method !== "GET") return writePage(response, 404, "There is nothing here.");
    const gone = new Promise<void>((resolve) => {
      response.once("close", resolve);
      request.socket.once("close", resolve);
    });
    handle(request.url ?? "", (status, text) => {
      writePage(response, status, text);
      return gone;
    });
  });
  const sockets = new Set<Socket>();
  server.on("connection", (socket: Socket) => {
    sockets.add(socket.once("close", () => sockets.delete(socket)));
  });
  try {
    await new Promise<void>((resolve, reject) => {
      server.on("error", reject).listen(port, "127.0.0.1", resolve);
    });
  } catch (cause) {
    throw new AuthorizationError(
      `The login cannot listen on 127.0.0.1:${port}. If another program has that port, give ` +
        `"redirectUri" a different one, or none`,
      { code: "login_required", cause },
    );
  }
  return {
    port: (server.address() as AddressInfo).port,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        for (const socket of sockets) socket.destroy();
      }),
  };
}
