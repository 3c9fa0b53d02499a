// Connections to Redis. Each side makes its own, so the user's client is never changed or closed.

import {Redis, type RedisOptions} from 'ioredis';
import {checkString, wrongType} from '../support/check.js';

/** A `redis://` URL, ioredis options, or an ioredis client whose settings are copied. */
export type Connection = string | RedisOptions | Redis;

/** Short and constant: a worker waits only so long for callers to come back after an outage. */
export const RECONNECT_MS = 200;

export function checkName(name: unknown): string {
  const text = checkString('name', name);
  if (text !== '' && !text.includes(':')) return text;
  throw new RangeError(`Expected \`name\` to be a non-empty string without ":", got "${text}"`);
}

export function checkConnection(connection: Connection): Connection {
  const given = connection as {isCluster?: boolean; keyPrefix?: string; options?: RedisOptions};
  if (!given || (typeof given !== 'string' && typeof given !== 'object')) {
    throw wrongType('connection', 'a Redis URL, ioredis options or an ioredis client', given);
  }
  if (given.isCluster) throw new TypeError('Expected `connection` to be one Redis, got a cluster');
  if (given.keyPrefix || given.options?.keyPrefix) {
    throw new TypeError('BullMQ cannot use a `connection` that has a `keyPrefix`');
  }
  return connection;
}

/** By default commands wait out an outage, as BullMQ's workers require. */
export function connect(connection: Connection, overrides?: RedisOptions): Redis {
  const options = {
    lazyConnect: false,
    enableOfflineQueue: true,
    maxRetriesPerRequest: null,
    retryStrategy: () => RECONNECT_MS,
    // How long ioredis keeps a timer for a socket that may have closed already.
    disconnectTimeout: 50,
    ...overrides,
  } as RedisOptions & {replyMapping?: never};
  if (typeof connection === 'string') return new Redis(connection, options);
  if ('duplicate' in connection) return connection.duplicate(options);
  const {url, ...given} = connection as RedisOptions & {url?: string};
  return url ? new Redis(url, {...given, ...options}) : new Redis({...given, ...options});
}

/** Waits for `work`, but no longer than `ms`, however it ends. For shutting down in an outage. */
export function atMost(ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise(resolve => {
    const timer = setTimeout(resolve, ms);
    const done = (): void => resolve(clearTimeout(timer));
    work.then(done, done);
  });
}
