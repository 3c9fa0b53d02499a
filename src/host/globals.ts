// The runtime's globals, as little trusted as they deserve: any may be missing, partial, replaced
// after import, or there only to throw.

interface Globals {
  /** Sinon's fake, which Jest and Vitest use, has its `clock`; Jest's legacy one is a mock. */
  setTimeout?: {clock?: {performance?: {now(): number}}; _isMockFunction?: boolean};
  /** `node:test` marks its own. */
  Date: DateConstructor & {isMock?: boolean};
  performance?: {now(): number};
  process?: Partial<NodeJS.Process>;
  fetch: typeof fetch;
  location?: {href: string};
  WebSocketPair?: unknown;
  FixedLengthStream?: new (length: number) => TransformStream;
  Deno?: {unrefTimer(id: number): void};
}

export const host = globalThis as Globals;

/** What a call to the host returns, or `undefined` if it throws. */
export function tryHost<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

/** As on Cloudflare Workers: a callback belongs to a request, and may not do another's work. */
export const isolatesRequests = (): boolean => host.WebSocketPair !== undefined;

/** A test has the timers in hand, so the event loop may never seem to turn. */
export const hasFakeTimers = (): boolean =>
  Boolean(host.setTimeout?.clock ?? host.setTimeout?._isMockFunction ?? host.Date.isMock);
