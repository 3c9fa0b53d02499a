// The shared record of starts, and the one script that reads and writes it.
//
// A grant is dated at the end of the time in which it may be used, so it never leaves a window too
// soon. Redis holds the grants and sums over them; the limits come with each call.

import {script} from './connection.js';
import type {Client, Place} from './place.js';

/** By what is counted: `#` starts, `*` a cost that is a number, and `:unit`. */
export type Amounts = Record<string, number>;

export interface Request {
  /** Who asks, and a name for the grant. */
  readonly client: string;
  readonly grant: string;
  /** With what was last seen `used` of each, in case Redis has lost that. */
  readonly limits: {
    of: string;
    limit: number;
    interval: number;
    burst: number | undefined;
    used: number;
  }[];
  /** Up to `count` starts of this cost, to be made within `holdMs`. With 0 it only reports. */
  readonly cost: Amounts;
  readonly count: number;
  readonly holdMs: number;
  /** What earlier grants have come to, and new charges. Sending one twice does no harm. */
  readonly revised: Record<string, Amounts>;
  readonly added: Record<string, Amounts>;
  readonly pauseMs: number;
  /** The `version` of the last reply. */
  readonly seen: Version | undefined;
  /** The limit that released workers keep in a list of their own, which must count these starts too. */
  readonly listed: {limit: number; interval: number} | undefined;
}

interface Version {
  born: string;
  writes: number;
  keptUntil: number;
}

export interface Reply {
  readonly granted: number;
  /** If none: when it is worth asking again. */
  readonly waitMs: number;
  readonly used: number[];
  readonly version: Version;
}

const LUA = `
local stateKey, timesKey, amountsKey, listKey = unpack(KEYS)
local ask = cjson.decode(ARGV[1])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local packed = redis.call('GET', stateKey)
local state = packed and cmsgpack.unpack(packed)
  or {born = ask.grant, writes = 0, pausedUntil = 0, windows = {}, waiting = {}}
local function ms(time) return string.format('%.0f', time) end
local function weigh(of, amounts)
  return (amounts[of] or 0) + (of:sub(1, 1) == ':' and amounts['*'] or 0)
end
local function amountsOf(id)
  local found = redis.call('HGET', amountsKey, id)
  return found and cmsgpack.unpack(found)
end
local function sum(of, after, upTo)
  local total = 0
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', timesKey, '(' .. ms(after), upTo)) do
    total = total + weigh(of, amountsOf(id) or {})
  end
  return total
end

-- Move on the sums that anybody has use for, and start those that are new.
for name, w in pairs(state.windows) do
  local edge = math.max(w.edge, now - w.interval)
  w.used = math.max(0, w.used - sum(w.of, w.edge, ms(edge)))
  if w.msPerToken then w.missing = math.max(0, w.missing - math.max(0, edge - w.edge) / w.msPerToken) end
  w.edge = edge
  if w.wantedAt + w.interval + 60000 < now then state.windows[name] = nil end
end
local mine, longest = {}, 0
for i, limit in ipairs(ask.limits) do
  local msPerToken = limit.burst and limit.interval / limit.limit
  local name = limit.of .. ' ' .. limit.interval .. ' ' .. (msPerToken or '')
  local edge = now - limit.interval
  mine[i] = state.windows[name] or {of = limit.of, interval = limit.interval, edge = edge,
    used = sum(limit.of, edge, '+inf'), msPerToken = msPerToken, missing = 0}
  mine[i].wantedAt, state.windows[name] = now, mine[i]
end
for _, w in pairs(state.windows) do longest = math.max(longest, w.interval) end

local function record(id, at, amounts, before)
  redis.call('ZADD', timesKey, ms(at), id)
  redis.call('HSET', amountsKey, id, cmsgpack.pack(amounts))
  state.writes = state.writes + 1
  for _, w in pairs(state.windows) do
    local change = weigh(w.of, amounts) - weigh(w.of, before)
    if at > w.edge then w.used = math.max(0, w.used + change) end
    if w.msPerToken then w.missing = math.max(0, w.missing + change) end
  end
end

-- Redis has lost starts. A short window is taken to be full, and a long one to be as it was last seen.
local seen = ask.seen
if seen and now < seen.keptUntil and (seen.born ~= state.born or seen.writes > state.writes) then
  for i, limit in ipairs(ask.limits) do
    local lost = (limit.interval <= 60000 and limit.limit or limit.used) - mine[i].used
    if lost > 0 then record(ask.grant .. ' ' .. i, now + ask.holdMs, {[limit.of] = lost}, {}) end
  end
end
for id, amounts in pairs(ask.added) do
  if not amountsOf(id) then record(id, now + 1, amounts, {}) end
end
for id, amounts in pairs(ask.revised) do
  local at = redis.call('ZSCORE', timesKey, id)
  if at then record(id, tonumber(at), amounts, amountsOf(id) or {}) end
end
state.pausedUntil = math.max(state.pausedUntil, ask.pauseMs > 0 and now + 1 + ask.pauseMs or 0)

-- Whoever has waited longer has its next start set aside, and all who wait get a share.
local waiting, ahead, place = {}, {}, nil
for _, other in ipairs(state.waiting) do
  if other.client == ask.client then place = #waiting + 1
  elseif other.askedAt + 500 > now then
    table.insert(waiting, other)
    if not place then table.insert(ahead, other.cost) end
  end
end
local granted, readyAt = now < state.pausedUntil and 0 or ask.count, state.pausedUntil
local function fit(room, weight)
  local count = room < weight and 0 or weight == 0 and granted or math.floor(room / weight / (#waiting + 1))
  granted = math.min(granted, room < weight and 0 or math.max(1, count))
  return room >= weight
end
for i, limit in ipairs(ask.limits) do
  local w, weight, aside = mine[i], weigh(limit.of, ask.cost), 0
  for _, cost in ipairs(ahead) do aside = aside + weigh(limit.of, cost) end
  if not fit(limit.limit * (1 + 1e-9) - w.used - aside, weight) then
    local oldest = redis.call('ZRANGEBYSCORE', timesKey, '(' .. ms(w.edge), '+inf', 'WITHSCORES', 'LIMIT', 0, 1)[2]
    if not oldest then w.used = 0 end
    readyAt = math.max(readyAt, (oldest or now) + w.interval)
  end
  local tokens, needed = (limit.burst or 0) + 1e-9 - w.missing - aside, math.min(weight, limit.burst or 0)
  if limit.burst and not fit(tokens, needed) then
    readyAt = math.max(readyAt, now + (needed - tokens) * w.msPerToken)
  end
end
local listed = ask.listed
while listed and granted > 0 do
  local at = redis.call('LINDEX', listKey, listed.limit - granted)
  if not at or at + listed.interval <= now then break end
  granted, readyAt = granted - 1, math.max(readyAt, at + listed.interval)
end

if granted > 0 then
  local amounts, at = {}, now + 1 + ask.holdMs
  for of, amount in pairs(ask.cost) do amounts[of] = amount * granted end
  record(ask.grant, at, amounts, {})
  if listed then
    for _ = 1, granted do redis.call('LPUSH', listKey, ms(at)) end
    redis.call('LTRIM', listKey, 0, listed.limit - 1)
    redis.call('PEXPIREAT', listKey, ms(at + listed.interval))
  end
elseif ask.count > 0 then
  table.insert(waiting, place or #waiting + 1, {client = ask.client, cost = ask.cost, askedAt = now})
end
state.waiting = waiting

for _, id in ipairs(redis.call('ZRANGEBYSCORE', timesKey, '-inf', ms(now - longest), 'LIMIT', 0, 100)) do
  redis.call('ZREM', timesKey, id)
  redis.call('HDEL', amountsKey, id)
end
local keptUntil = math.max(state.keptUntil or 0, state.pausedUntil, now + longest + ask.holdMs + 1000)
state.keptUntil = keptUntil
redis.call('SET', stateKey, cmsgpack.pack(state))
for i = 1, 3 do redis.call('PEXPIREAT', KEYS[i], ms(keptUntil)) end
local used = {}
for i, w in ipairs(mine) do used[i] = w.used end
return cjson.encode({granted = granted, waitMs = math.max(0, readyAt - now), used = used,
  version = {born = state.born, writes = state.writes, keptUntil = keptUntil}})`;

const run = script<string>('ledger', LUA);

/** The keys of a record. Its `kind` keeps a budget apart from workers of the same name. */
export const ledgerKeys = ({key}: Place, kind: string): string[] => [
  ...['state', 'times', 'amounts'].map(part => key(`superqueue:${kind}:${part}`)),
  key('superqueue:starts'),
];

export const callLedger = async (
  client: Client,
  keys: string[],
  request: Request,
): Promise<Reply> => JSON.parse(await run(client, keys, JSON.stringify(request))) as Reply;
