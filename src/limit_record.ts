/** What the limiters of a fleet keep in the store for one endpoint. */
export interface LimitRecord {
  /** The first slot that no process has reserved. */
  next: number;
  /** When each pause ends, by {@linkcode pauseName}. */
  pauses: Record<string, number>;
}

const VERSION = 1;
/** How many pauses a record holds. Those that end last are kept. */
const MAX_PAUSES = 200;
/** How long a record outlives the last thing that it says. */
const GRACE = 60_000;

/** The name of the pause that holds for every partition. */
export const EVERYONE = "*";

/** The name of a partition's pause. It is a hash, since a partition often names a person. */
export function pauseName(partition: string | undefined): string {
  if (partition === undefined) return "-";
  let hash = 0xcbf29ce484222325n;
  for (const byte of new TextEncoder().encode(partition)) {
    hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  }
  return hash.toString(36);
}

/** Reads a stored record. One that is damaged or from a newer release is an error. */
export function parseLimitRecord(text: string | undefined): LimitRecord {
  if (text === undefined) return { next: 0, pauses: {} };
  let record: Partial<LimitRecord> & { version?: unknown } = {};
  try {
    record = { ...JSON.parse(text) };
  } catch { /* It is reported below, without quoting the text. */ }
  const { version, next, pauses } = record;
  const isWhole = version === VERSION && typeof pauses === "object" && pauses &&
    [next, ...Object.values(pauses)].every(Number.isFinite);
  if (isWhole) return { next: next!, pauses };
  const isNewer = typeof version === "number" && version > VERSION;
  throw new Error(
    `The limiter's record in "store" is ${isNewer ? "from a newer release" : "damaged"}`,
  );
}

/** Writes a record, without the pauses that have ended, and tells how long to keep it. */
export function formatLimitRecord(record: LimitRecord, now: number): { text: string; ttl: number } {
  const pauses = Object.entries(record.pauses).filter(([, until]) => until > now)
    .sort((one, other) => other[1] - one[1]).slice(0, MAX_PAUSES);
  const { next } = record;
  return {
    text: JSON.stringify({ version: VERSION, next, pauses: Object.fromEntries(pauses) }),
    ttl: Math.ceil(Math.max(now, next, pauses[0]?.[1] ?? 0) - now) + GRACE,
  };
}
