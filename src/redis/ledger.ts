// The shared record of starts, and the one script that reads and writes it.
//
// A grant is dated at the end of the time in which it may be used, so it never leaves a window too
// soon. Redis holds the grants and sums over them; the limits come with each call.

import {script} from './connection.js';
import type {Client, Place} from './place.js';

/** By what is counted: `#` starts, `*` a cost that is a number, and `:unit`. */
export type Amounts = Record<string, number>;

/** A grant or a later charge, and what it has come to. */
export interface Entry {
  readonly id: string;
  readonly total: Amounts;
  /** The record's `writes` once it had this entry. Unset until Redis is known to have it. */
  since: number | undefined;
}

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
  /** Starts that come free within this long may be granted now, for then. That makes up for the distance to Redis. */
  readonly aheadMs: number;
  /** The longest that it would sleep if it has to wait. */
  readonly sleepMs: number;
  /** Entries that are new or have been lowered. Sending one twice does no harm. */
  readonly changed: Entry[];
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
  /** The grants, each for so many starts from so long after now. Lua writes an empty list as `{}`. */
  readonly grants: Record<number, {id: string; count: number; afterMs: number}>;
  /** When it is worth asking again, and if nothing was granted how long its place is kept. */
  readonly waitMs: number;
  readonly sleepMs: number;
  readonly used: number[];
  readonly version: Version;
}

const LUA = `
local stateKey, timesKey, amountsKey, listKey = unpack(KEYS)
local ask = cjson.decode(ARGV[1])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local packed = redis.call('GET', stateKey)
local function newState() return {born = ask.grant, writes = 0, pausedUntil = 0, windows = {}, waiting = {}} end
local state = packed and cmsgpack.unpack(packed) or newState()

-- A record of which Redis has evicted a part is a lost one.
local entries, remains = redis.call('ZCARD', timesKey), nil
local isTorn = entries ~= redis.call('HLEN', amountsKey)
for _, w in pairs(state.windows) do isTorn = isTorn or (entries == 0 and w.used > 0.001) end
if isTorn then
  redis.call('DEL', timesKey, amountsKey)
  remains, state = state, newState()
  state.pausedUntil = remains.pausedUntil
end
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
  if w.used > 0 and w.used < 1 and redis.call('ZCOUNT', timesKey, '(' .. ms(edge), '+inf') == 0 then w.used = 0 end
  if w.msPerToken then w.missing = math.max(0, w.missing - math.max(0, edge - w.edge) / w.msPerToken) end
  w.edge = edge
  if w.wantedAt + w.interval + 60000 < now then state.windows[name] = nil end
end
local mine, usedBefore, longest = {}, {}, 0
for i, limit in ipairs(ask.limits) do
  local msPerToken = limit.burst and limit.interval / limit.limit
  local name = limit.of .. ' ' .. limit.interval .. ' ' .. (msPerToken or '')
  local edge = now - limit.interval
  mine[i] = state.windows[name] or {of = limit.of, interval = limit.interval, edge = edge,
    used = sum(limit.of, edge, '+inf'), msPerToken = msPerToken, missing = 0}
  usedBefore[i] = remains and remains.windows[name] and remains.windows[name].used or 0
  mine[i].wantedAt, state.windows[name] = now, mine[i]
end
for _, w in pairs(state.windows) do longest = math.max(longest, w.interval) end

-- A bucket keeps the least that it has lacked before each taking, and gets back only what it has not refilled since.
local function take(w, amount, afterMs)
  local lows = w.lows or {}
  while #lows > 0 and lows[#lows][2] >= w.missing do table.remove(lows) end
  table.insert(lows, {state.writes, w.missing})
  if #lows > 16 then lows[2][2] = lows[1][2]; table.remove(lows, 1) end
  w.lows, w.missing = lows, math.max(w.missing, afterMs / w.msPerToken) + amount
end
local function refund(w, amount, since)
  local back = math.min(amount, w.missing)
  for _, low in ipairs(w.lows or {}) do if low[1] > since then back = math.min(back, low[2]) end end
  for _, low in ipairs(w.lows or {}) do if low[1] > since then low[2] = low[2] - back end end
  w.missing = w.missing - back
end
local function record(id, at, amounts, before, afterMs, since)
  redis.call('ZADD', timesKey, ms(at), id)
  redis.call('HSET', amountsKey, id, cmsgpack.pack(amounts))
  state.writes = state.writes + 1
  for _, w in pairs(state.windows) do
    local change = weigh(w.of, amounts) - weigh(w.of, before)
    if at > w.edge then w.used = math.max(0, w.used + change) end
    if w.msPerToken and change > 0 then take(w, change, afterMs or 0) end
    if w.msPerToken and change < 0 then refund(w, -change, since or math.huge) end
  end
end

-- Redis has lost starts. A short window is taken to be full, and a long one to be as it was last seen.
local seen = ask.seen
if isTorn or (seen and now < seen.keptUntil and (seen.born ~= state.born or seen.writes > state.writes)) then
  for i, limit in ipairs(ask.limits) do
    local lost = (limit.interval <= 60000 and limit.limit or math.max(limit.used, usedBefore[i])) - mine[i].used
    if lost > 0 then record(ask.grant .. ' ' .. i, now + ask.holdMs, {[limit.of] = lost}, {}) end
  end
end
for _, entry in ipairs(ask.changed) do
  local at = redis.call('ZSCORE', timesKey, entry.id)
  if at or not entry.since then record(entry.id, tonumber(at or now + 1), entry.total, amountsOf(entry.id) or {}, 0, entry.since) end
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

-- How many starts fit so long from now, and if none does, when one may.
local listed = ask.listed
local function fitting(count, afterMs)
  local granted, readyAt = now < state.pausedUntil and 0 or count, state.pausedUntil
  local function fit(room, weight)
    local share = room < weight and 0 or weight == 0 and granted or math.floor(room / weight / (#waiting + 1))
    granted = math.min(granted, room < weight and 0 or math.max(1, share))
    return room >= weight
  end
  for i, limit in ipairs(ask.limits) do
    local w, weight, aside = mine[i], weigh(limit.of, ask.cost), 0
    for _, cost in ipairs(ahead) do aside = aside + weigh(limit.of, cost) end
    local edge = w.edge + afterMs
    local freed = afterMs > 0 and sum(w.of, w.edge, ms(edge)) or 0
    if not fit(limit.limit * (1 + 1e-9) - w.used + freed - aside, weight) then
      local oldest = redis.call('ZRANGEBYSCORE', timesKey, '(' .. ms(edge), '+inf', 'WITHSCORES', 'LIMIT', 0, 1)[2]
      if not oldest and afterMs == 0 then w.used = 0 end
      readyAt = math.max(readyAt, oldest and oldest + w.interval or now + afterMs)
    end
    if limit.burst then
      local tokens = limit.burst + 1e-9 - math.max(0, w.missing - afterMs / w.msPerToken) - aside
      local needed = math.min(weight, limit.burst)
      if not fit(tokens, needed) then readyAt = math.max(readyAt, now + afterMs + (needed - tokens) * w.msPerToken) end
    end
  end
  while listed and granted > 0 do
    local at = redis.call('LINDEX', listKey, listed.limit - granted)
    if not at or at + listed.interval <= now + afterMs then break end
    granted, readyAt = granted - 1, math.max(readyAt, at + listed.interval)
  end
  return granted, math.max(0, readyAt - now)
end

-- Nobody looks ahead past one who has waited longer.
local grants, left, afterMs, waitMs = {}, ask.count, 0, 0
local aheadMs = (#ahead > 0 or now < state.pausedUntil) and 0 or ask.aheadMs
for _ = 1, 200 do
  if left == 0 then break end
  local count, readyIn = fitting(left, afterMs)
  if count > 0 then
    local id, amounts, at = ask.grant .. '.' .. #grants, {}, now + 1 + ask.holdMs + afterMs
    for of, amount in pairs(ask.cost) do amounts[of] = amount * count end
    record(id, at, amounts, {}, afterMs)
    table.insert(grants, {id = id, count = count, afterMs = afterMs})
    left = left - count
    if listed then
      for _ = 1, count do redis.call('LPUSH', listKey, ms(at)) end
      redis.call('LTRIM', listKey, 0, listed.limit - 1)
      redis.call('PEXPIREAT', listKey, ms(at + listed.interval))
    end
    if #waiting > 0 and count > 1 then break end
  elseif readyIn > afterMs and readyIn <= aheadMs then afterMs = math.ceil(readyIn)
  else
    waitMs = readyIn
    break
  end
end
-- One that has long to wait sleeps longer, and keeps its place meanwhile.
local sleepMs = math.min(ask.sleepMs, math.max(100, waitMs / 10))
if #grants == 0 and ask.count > 0 then
  table.insert(waiting, place or #waiting + 1, {client = ask.client, cost = ask.cost, askedAt = now + ask.aheadMs + sleepMs - 100})
end
state.waiting = waiting

for _, id in ipairs(redis.call('ZRANGEBYSCORE', timesKey, '-inf', ms(now - longest), 'LIMIT', 0, 100)) do
  redis.call('ZREM', timesKey, id)
  redis.call('HDEL', amountsKey, id)
end
local keptUntil = math.max(state.keptUntil or 0, state.pausedUntil, now + longest + ask.holdMs + afterMs + 1000)
state.keptUntil = keptUntil
redis.call('SET', stateKey, cmsgpack.pack(state))
for i = 1, 3 do redis.call('PEXPIREAT', KEYS[i], ms(keptUntil)) end
local used = {}
for i, w in ipairs(mine) do used[i] = w.used end
return cjson.encode({grants = grants, waitMs = waitMs, sleepMs = sleepMs, used = used,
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
