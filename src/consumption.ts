/** What one call used. Each call reports once, when it ends in any way. */
export interface Consumption {
  /** The call, as in its events. */
  id: number;
  /** The call's `source`. */
  source: string | undefined;
  /** The call's `context`. */
  context: unknown;
  /** The method. */
  method: string;
  /** The URL as the caller wrote it, without its query. */
  url: string;
  /** The status of the last answer, if there was one. */
  status: number | undefined;
  /** How many requests were sent: retries, replays, hedges and redirects included. */
  attempts: number;
  /** How long the call took, to the end of its body. */
  duration: number;
  /** Headers and bodies sent, over all attempts, as `fetch` sees them. */
  bytesUploaded: number;
  /** Headers and bodies received, over all attempts, after decompression. */
  bytesDownloaded: number;
  /** Why the call failed, if it did. */
  error: unknown;
}

let lastId = 0;

/** The running counts of one call, over all its attempts. */
export class Tally {
  readonly id: number = ++lastId;
  readonly startedAt: number = Date.now();
  attempts = 0;
  /** How many attempts the server may have received. */
  exposures = 0;
  status: number | undefined;
  bytesUploaded = 0;
  bytesDownloaded = 0;
  /** The most that `onProgress` has been told of each body. */
  upload = -1;
  download = -1;

  /** Bytes are counted only if `isMetered`, since that takes time. */
  constructor(readonly isMetered: boolean) {}
}
