import type { WaitUntil } from "./runtime.ts";
import { Scope } from "./scope.ts";

/** A request on its way out, as an authorizer or `.modify()` sees it. */
export interface OutgoingRequest {
  /** The method. */
  readonly method: string;
  /** The URL, which may be edited or replaced. An authorizer sees the address that is really used. */
  url: URL;
  /** The headers, which may be edited. */
  readonly headers: Headers;
  /** The body, as given; `json` is a string by now. Leave a stream unread. */
  readonly body: BodyInit | (() => ReadableStream<Uint8Array>) | undefined;
}

/** Attaches credentials to requests, and renews them when they are refused. */
export interface Authorizer {
  /** Whether this one serves `url`, as the caller wrote it. The first that matches is used. */
  matches(url: URL): boolean;
  /** Edits `request.headers` or `request.url`. Runs for each attempt, after the limiter's wait. */
  authorize(request: OutgoingRequest): void | Promise<void>;
  /** Whether `response` refuses the credential. The default is status 401. */
  isRefusal?(response: Response): boolean | Promise<boolean>;
  /** Runs after a refusal. `true` replays the call, once. */
  recover?(request: OutgoingRequest, response: Response): boolean | Promise<boolean>;
}

/** Whoever is waiting for a credential. */
export interface Caller {
  /** Ends the wait when it is aborted. */
  readonly scope: Scope;
  /** The service's `waitUntil`. */
  readonly waitUntil?: WaitUntil | undefined;
  /** Runs before the caller waits for a refresh. */
  readonly onRenewal?: () => void;
}

/** What the built-in authorizers know of an attempt, beyond the public interface. */
export interface AttemptNote extends Caller {
  /** The credential that the attempt carries. */
  credential?: unknown;
  /** Runs if the attempt is a replay, and is refused as well. */
  onRefusedAgain?: () => void;
}

/** Where an {@linkcode OutgoingRequest} keeps its note. */
export const NOTE: unique symbol = Symbol("note");

/** The note of `request`. One that a user made by hand is given a blank note. */
export function noteOf(request: OutgoingRequest & { [NOTE]?: AttemptNote }): AttemptNote {
  return request[NOTE] ??= { scope: new Scope() };
}

/** The built-in `isRefusal` methods, which read no body and so need no copy of a response. */
export const JUDGES_BY_STATUS: WeakSet<object> = new WeakSet();
