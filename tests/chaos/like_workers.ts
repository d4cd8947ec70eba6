/**
 * Imported first, this makes the core take the paths that it has for Workers, where an abort takes
 * effect a moment later and waiters poll. It brings none of that runtime's own rules with it.
 */
Object.assign(globalThis, { WebSocketPair: class {} });
