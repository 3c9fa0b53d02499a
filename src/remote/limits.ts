// The limits that hold across all workers of a name.

import type {Queue} from 'bullmq';
import type {Redis} from 'ioredis';
import {setTimeout as sleep} from 'node:timers/promises';

export interface Limits {
  readonly globalConcurrency: number | undefined;
  readonly rateLimit: {readonly limit: number; readonly interval: number} | undefined;
}

/** Redis keeps limits until they are removed, so a worker that starts without one removes it. */
export async function storeLimits(queue: Queue, limits: Limits, starting: boolean): Promise<void> {
  const {globalConcurrency, rateLimit} = limits;
  await Promise.all([
    globalConcurrency
      ? queue.setGlobalConcurrency(globalConcurrency)
      : starting && queue.removeGlobalConcurrency(),
    rateLimit
      ? queue.setGlobalRateLimit(rateLimit.limit, rateLimit.interval)
      : starting && queue.removeGlobalRateLimit(),
  ]);
}

/** Records a start and returns 0, or returns the milliseconds until there is room for one. */
const SLIDING_WINDOW = `
local time = redis.call('TIME')
local now, limit, interval = time[1] * 1000 + time[2] / 1000, tonumber(ARGV[1]), tonumber(ARGV[2])
local oldest = redis.call('LINDEX', KEYS[1], limit - 1)
if oldest and oldest + interval > now then return math.ceil(oldest + interval - now) end
redis.call('LPUSH', KEYS[1], string.format('%.3f', now))
redis.call('LTRIM', KEYS[1], 0, limit - 1)
redis.call('PEXPIRE', KEYS[1], interval + 1)
return 0`;

/**
 * BullMQ's limit keeps jobs waiting in order, but its windows are fixed, so twice the limit can
 * start around the end of one. This holds back those starts, to mean what `rateLimit` does locally.
 */
export async function waitForBudget(
  client: Redis,
  queue: Queue,
  {limit, interval}: NonNullable<Limits['rateLimit']>,
  signal: AbortSignal,
): Promise<void> {
  const key = queue.toKey('superqueue:starts');
  for (;;) {
    const wait = Number(await client.eval(SLIDING_WINDOW, 1, key, limit, interval));
    if (wait === 0) return;
    await sleep(Math.min(wait, 60_000), undefined, {signal});
  }
}
