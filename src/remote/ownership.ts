// Tells a queue of ours from another program's BullMQ queue of the same name. Released versions leave
// no mark of their own, so it goes by the jobs and the history.

import {script} from '../redis/connection.js';
import {RemoteError} from '../redis/error.js';
import type {Client, Place} from '../redis/place.js';

export const JOB_NAME = 'call';

/** Our ids begin with a UUID. A job without a name is the remains of one that was removed. */
export const isOurs = (id: string, name: string | undefined): boolean =>
  /^[\da-f]{8}-[\da-f]{4}-/.test(id) && (name || JOB_NAME) === JOB_NAME;

const sample = script<[id: string, name: string][]>(
  'sample',
  `
local base, found = ARGV[1], {}
local function note(ids)
  for _, id in ipairs(ids) do table.insert(found, {id, redis.call('HGET', base .. id, 'name') or ''}) end
end
for _, list in ipairs({'wait', 'paused', 'active'}) do note(redis.call('LRANGE', base .. list, -10, -1)) end
for _, set in ipairs({'prioritized', 'delayed', 'completed', 'failed', 'waiting-children', 'repeat'}) do
  note(redis.call('ZRANGE', base .. set, 0, 9))
end
for _, event in ipairs(redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 10)) do
  local fields = event[2]
  if fields[3] == 'jobId' then table.insert(found, {fields[4], fields[5] == 'name' and fields[6] or ''}) end
end
return found`,
);

export function foreignQueueError({prefix, name}: Place): RemoteError {
  const message = `"${prefix}:${name}" is another program's BullMQ queue. Choose another name, or a \`prefix\`.`;
  return new RemoteError('ERR_REMOTE_FORMAT', message);
}

/** Only reads. */
export async function checkOwnership(client: Client, place: Place): Promise<void> {
  const jobs = await sample(client, [place.key('events')], place.key(''));
  if (!jobs.every(([id, name]) => isOurs(id, name))) throw foreignQueueError(place);
}
