// The limits that BullMQ holds across all workers of a name, and keeps in Redis until they are removed.
// Invariant: they are those of the worker that started last.

import {script} from '../redis/connection.js';
import type {Request} from '../redis/ledger.js';
import type {Client} from '../redis/place.js';
import type {ServeSettings} from './serve-options.js';

/**
 * The limit that BullMQ is told of, so that jobs wait in Redis, in order. Its windows are fixed and can
 * let twice the limit through, which the shared record then holds back.
 */
export function slowestCount({rateLimit}: ServeSettings): Request['listed'] {
  const counts = rateLimit.filter(
    each => !each.weighted && Number.isFinite(each.limit + each.interval),
  );
  const [slowest] = counts.sort((a, b) => a.limit / a.interval - b.limit / b.interval);
  return slowest && {limit: slowest.limit, interval: Math.ceil(slowest.interval)};
}

const store = script<string>(
  'limits',
  `
local clock = redis.call('TIME')
local startedAt = ARGV[1] ~= '' and ARGV[1] or string.format('%d%06d', clock[1], clock[2])
if ARGV[1] ~= '' and tonumber(redis.call('HGET', KEYS[1], 'superqueue:limits') or 0) >= tonumber(startedAt) then
  return startedAt
end
redis.call('HSET', KEYS[1], 'superqueue:limits', startedAt)
for i, field in ipairs({'concurrency', 'max', 'duration'}) do
  if ARGV[i + 1] == '' then redis.call('HDEL', KEYS[1], field) else redis.call('HSET', KEYS[1], field, ARGV[i + 1]) end
end
return startedAt`,
);

/**
 * Returns when this worker started, by Redis's clock. Given that, it writes only if Redis has lost the
 * limits, or has those of an older worker.
 */
export function storeLimits(
  client: Client,
  settings: ServeSettings,
  startedAt = '',
): Promise<string> {
  const {place, globalConcurrency = ''} = settings;
  const {limit = '', interval = ''} = slowestCount(settings) ?? {};
  return store(client, [place.key('meta')], startedAt, globalConcurrency, limit, interval);
}
