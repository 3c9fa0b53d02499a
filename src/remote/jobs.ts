// What a worker does to a job in Redis that BullMQ has no means for. The keys are BullMQ's.

import type {Job} from 'bullmq';
import {script} from '../redis/connection.js';
import type {Client, Place} from '../redis/place.js';
import type {Envelope, Sender} from './envelope.js';
import {aliveKey, inboxKey} from './inbox.js';

/** Its first write is a deletion, which lets the others through when Redis is full. */
const answer = script<number>(
  'answer',
  `
local base, id, token, reply, keepMs = unpack(ARGV)
local job = base .. id
if redis.call('HEXISTS', job, 'timestamp') == 0 or redis.call('HEXISTS', job, 'finishedOn') == 1 then return 0 end
redis.call('HDEL', job, 'defa')
local wasTakenAway = redis.call('GET', job .. ':lock') ~= token
if wasTakenAway then
  redis.call('ZREM', base .. 'prioritized', id)
  redis.call('LREM', base .. 'wait', 0, id)
end
if wasTakenAway or reply ~= '' then redis.call('LREM', base .. 'active', -1, id) end
if reply ~= '' then
  redis.call('DEL', job, job .. ':lock')
  redis.call('XADD', KEYS[1], '*', id, reply)
  redis.call('PEXPIRE', KEYS[1], keepMs)
  return 0
elseif wasTakenAway then
  redis.call('LPUSH', base .. 'active', id)
  redis.call('SET', job .. ':lock', token, 'PX', 10000)
end
return 1`,
);

const putBack = script(
  'putBack',
  `
local base, id, token = unpack(ARGV)
local job = base .. id
if redis.call('GET', job .. ':lock') ~= token then return end
redis.call('DEL', job .. ':lock')
if redis.call('LREM', KEYS[1], 0, id) == 0 then return end
local priority = tonumber(redis.call('HGET', job, 'priority')) or 0
if priority == 0 then redis.call('RPUSH', base .. 'wait', id)
else redis.call('ZADD', base .. 'prioritized', priority * 0x100000000, id) end
redis.call('HINCRBY', job, 'ats', -1)
if tonumber(redis.call('GET', base .. 'limiter') or 0) > 0 then redis.call('DECR', base .. 'limiter') end
redis.call('ZADD', base .. 'marker', 0, '0')`,
);

const dropSome = script<string>(
  'dropOrphans',
  `
local base, caller, cursor = unpack(ARGV)
if redis.call('EXISTS', KEYS[1]) == 1 then return 'alive' end
local page = redis.call('ZSCAN', base .. 'prioritized', cursor, 'MATCH', caller .. '-*', 'COUNT', 1000)
for i = 1, #page[2], 2 do
  redis.call('ZREM', base .. 'prioritized', page[2][i])
  redis.call('UNLINK', base .. page[2][i])
end
return page[1]`,
);

export class Jobs {
  constructor(
    private readonly client: Client,
    private readonly place: Place,
    private readonly keepMs: number,
  ) {}

  /**
   * Ends the job with a reply in its caller's inbox, if that has one. A job that was taken for dead, since
   * its handler blocked the event loop, is taken back. Returns whether BullMQ is to complete the job.
   */
  async answer(job: Job, {caller}: Sender, reply: Envelope): Promise<boolean> {
    const {client, place} = this;
    const text = caller === undefined ? '' : JSON.stringify(reply);
    const args = [place.key(''), job.id!, job.token!, text, this.keepMs];
    return (await answer(client, [inboxKey(place, caller ?? '')], ...args)) === 1;
  }

  /** As if it had never been taken: first of its priority, with no attempt counted, and a worker woken. */
  async putBack(job: Job): Promise<void> {
    await putBack(this.client, [this.place.key('active')], this.place.key(''), job.id!, job.token!);
  }

  /** Returns whether the caller is gone, and if so removes all its waiting jobs. */
  async dropOrphansOf(caller: string): Promise<boolean> {
    const {client, place} = this;
    for (let cursor = '0'; ;) {
      cursor = await dropSome(client, [aliveKey(place, caller)], place.key(''), caller, cursor);
      if (cursor === 'alive' || cursor === '0') return cursor === '0';
    }
  }
}
