// The limiters of the random worlds. Each is drawn in some size, and says what an oracle is told.

import type {RateLimit} from 'superqueue';

/** Draws from a range, evenly on a log scale. */
export type Draw = (low: number, high: number) => number;

/** How much is left of a limit, for servers that announce it. */
export interface Allowance {
  kind: 'window' | 'bucket';
  limit: number;
  remaining: number;
  /** Until the window ends, or the bucket is full. */
  resetMs: number;
}

export interface Limiter {
  readonly size: string;
  readonly status: number;
  /** How long a refusal takes to come. */
  readonly refusalMs?: number;
  /** The requests a second that it allows, if they take `callMs`. */
  perSecond(callMs: number): number;
  /** Lets a request in and returns nothing, or returns the wait that it would ask for. */
  enter(share: number): number | undefined;
  leave?(): void;
  /** The exact limit, less a margin for the time that requests take to arrive. */
  told(share: number): {concurrency?: number; rateLimit?: RateLimit};
  allowance?(): Allowance;
}

/** Requests take 2 to 10 ms to arrive. */
const JITTER_MS = 10;

const part = (whole: number, share: number): number => Math.max(1, Math.round(whole * share));

function slots(draw: Draw): Limiter {
  const count = Math.round(draw(3, 50));
  const waitMs = draw(1000, 5000) - 500;
  let busy = 0;
  return {
    size: `${count} slots`,
    status: 503,
    perSecond: callMs => (count * 1000) / callMs,
    enter: share => (busy < part(count, share) ? void busy++ : waitMs),
    leave: () => void busy--,
    told: share => ({concurrency: part(count, share)}),
  };
}

function bucket(draw: Draw, burstSeconds = draw(0.2, 30)): Limiter {
  const rate = draw(2, 50) / 1000;
  const burst = Math.max(2, Math.round(rate * 1000 * burstSeconds));
  let [tokens, at] = [burst, 0];
  return {
    size: `${(rate * 1000).toFixed(1)}/s, burst ${burst}`,
    status: 429,
    perSecond: () => rate * 1000,
    enter(share) {
      tokens = Math.min(burst, tokens + (Date.now() - at) * rate * share);
      at = Date.now();
      return tokens >= 1 ? void tokens-- : (1 - tokens) / (rate * share);
    },
    told: share => ({rateLimit: {limit: 1e6, interval: 1e6 / (rate * share), burst: burst - 1}}),
    allowance: () => ({
      kind: 'bucket',
      limit: burst,
      remaining: Math.floor(tokens),
      resetMs: (burst - tokens) / rate,
    }),
  };
}

/** Counts requests in windows that follow each other, and leaves the verdict to `judge`. */
function windowed(
  draw: Draw,
  judge: (
    counts: {used: number; before: number},
    limit: number,
    leftMs: number,
    windowMs: number,
  ) => number | undefined,
): Limiter {
  const windowMs = Math.round(draw(1, 60) * 10) * 100;
  const limit = Math.round((draw(2, 50) * windowMs) / 1000);
  const counts = {used: 0, before: 0};
  let endsAt = (draw(1, 2) - 1) * windowMs;
  return {
    size: `${limit} in ${windowMs} ms`,
    status: 429,
    perSecond: () => (limit * 1000) / windowMs,
    enter(share) {
      for (; Date.now() >= endsAt; endsAt += windowMs)
        [counts.before, counts.used] = [counts.used, 0];
      counts.used++;
      return judge(counts, part(limit, share), endsAt - Date.now(), windowMs);
    },
    told: share => ({rateLimit: {limit: part(limit, share), interval: windowMs + JITTER_MS}}),
    allowance: () => ({
      kind: 'window',
      limit,
      remaining: Math.max(0, limit - counts.used),
      resetMs: endsAt - Date.now(),
    }),
  };
}

const fixedWindow = (draw: Draw): Limiter =>
  windowed(draw, ({used}, limit, leftMs) => (used > limit ? leftMs : undefined));

/** As HAProxy's: the last window fades out evenly, and refusals count too. */
function slidingWindow(draw: Draw): Limiter {
  const limiter = windowed(draw, ({used, before}, limit, leftMs, windowMs) => {
    const excess = Math.floor(used + (before * leftMs) / windowMs) - limit;
    if (excess <= 0) return undefined;
    return used < limit
      ? ((excess + 1) * windowMs) / before
      : leftMs + windowMs * (1 - (limit - 1) / used);
  });
  return {
    ...limiter,
    allowance: undefined,
    told(share) {
      const {limit, interval} = limiter.told(share).rateLimit!;
      return {rateLimit: {limit, interval, burst: 1}};
    },
  };
}

function penaltyWindow(draw: Draw): Limiter {
  const penaltyMs = draw(8000, 12_000);
  let bannedUntil = 0;
  const limiter = windowed(draw, (counts, limit) => {
    if (Date.now() >= bannedUntil && counts.used > limit) bannedUntil = Date.now() + penaltyMs;
    if (Date.now() >= bannedUntil) return undefined;
    counts.used--;
    return bannedUntil - Date.now();
  });
  const banned = (): object =>
    Date.now() < bannedUntil ? {remaining: 0, resetMs: bannedUntil - Date.now()} : {};
  return {...limiter, allowance: () => ({...limiter.allowance!(), ...banned()})};
}

const none = (): Limiter => ({
  size: 'no limit',
  status: 429,
  perSecond: () => Infinity,
  enter: () => undefined,
  told: () => ({}),
});

export const LIMITERS: Record<string, (draw: Draw) => Limiter> = {
  none,
  slots,
  bucket,
  'fixed window': fixedWindow,
  'slow refusals': draw => ({...bucket(draw), refusalMs: 3000}),
  'sliding window': slidingWindow,
  penalty: penaltyWindow,
};

/** For the harder worlds. */
export const MORE_LIMITERS: Record<string, (draw: Draw) => Limiter> = {
  'tight bucket with 503': draw => ({...bucket(draw, 0), status: 503}),
  'window with 503': draw => ({...fixedWindow(draw), status: 503}),
  'slots and a bucket'(draw) {
    const [outer, inner] = [bucket(draw), slots(draw)];
    return {
      ...inner,
      size: `${outer.size}, ${inner.size}`,
      status: 429,
      perSecond: callMs => Math.min(outer.perSecond(callMs), inner.perSecond(callMs)),
      enter: share => outer.enter(share) ?? inner.enter(share),
      told: share => ({...outer.told(share), ...inner.told(share)}),
    };
  },
};
