// Connections to Redis. Each side makes its own, so the user's client is never changed or closed.

import type {Cluster, Redis, RedisOptions} from 'ioredis';
import {replyCode} from './failures.js';
import type {Client, Place} from './place.js';
import {PATIENCE_MS, watch} from './watchdog.js';

/** Short and constant: a worker waits only so long for callers to come back after an outage. */
export const RECONNECT_MS = 200;

/** The options that decide how commands behave. The user's say where Redis is and who we are. */
const OURS = {
  lazyConnect: false,
  enableReadyCheck: true,
  enableAutoPipelining: false,
  autoResubscribe: true,
  stringNumbers: false,
  replyMapping: 'legacy',
  monitor: false,
  readOnly: false,
  role: 'master',
  commandTimeout: undefined,
  socketTimeout: undefined,
  blockingTimeout: undefined,
  // How long ioredis keeps a timer for a socket that may have closed already.
  disconnectTimeout: 50,
} as const;

/** After a failover the old primary may stay connected, as a replica. */
const isDemoted = (error: Error): boolean => /^(READONLY|UNBLOCKED)$/.test(replyCode(error) ?? '');

/** With `wait` commands wait out an outage, as BullMQ's workers require. With `fail` they are sent now or fail. */
export function connect({template}: Place, inOutage: 'wait' | 'fail'): Client {
  const waits = inOutage === 'wait';
  if (template.isCluster) {
    const cluster = (template as Cluster).duplicate([], {
      lazyConnect: false,
      enableReadyCheck: true,
      enableAutoPipelining: false,
      enableOfflineQueue: waits,
      scaleReads: 'master',
      // While a slot moves, commands are tried again every 100 ms.
      maxRedirections: waits ? 6000 : 16,
      clusterRetryStrategy: () => RECONNECT_MS,
      redisOptions: {...OURS, lazyConnect: true, maxRetriesPerRequest: null} as never,
    });
    return watch(cluster);
  }
  const options: RedisOptions = {
    ...OURS,
    enableOfflineQueue: waits,
    autoResendUnfulfilledCommands: waits,
    maxRetriesPerRequest: waits ? null : 0,
    retryStrategy: () => RECONNECT_MS,
    sentinelRetryStrategy: () => RECONNECT_MS,
    sentinelCommandTimeout: (template as Redis).options.sentinelCommandTimeout ?? PATIENCE_MS.first,
    reconnectOnError: error => isDemoted(error) && (waits ? 2 : 1),
  };
  const client = watch((template as Redis).duplicate(options as never) as Redis);
  // It adds a listener for each command that a demoted primary refuses.
  client.on('connect', () => client.stream.setMaxListeners(0));
  // ioredis would go on, in database 0.
  return client.on('error', (error: {command?: {name: string}}) => {
    if (error.command?.name === 'select') client.disconnect(true);
  });
}

/** For a connection that may lead to the wrong server, or whose silence cannot be waited out. */
export function reconnect(client: Client): void {
  if (client.status === 'ready' || (client.status === 'connect' && !client.isCluster))
    client.disconnect(true);
}

/** Waits for `work`, but no longer than `ms`, however it ends. For shutting down in an outage. */
export function atMost(ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise(resolve => {
    const timer = setTimeout(resolve, ms);
    const done = (): void => resolve(clearTimeout(timer));
    work.then(done, done);
  });
}

/**
 * Makes a function that runs a Lua script, whose text is sent once for each connection. Our scripts use keys that
 * they do not declare, which may be on either node while a slot moves. A cluster holds back a command that has
 * two keys and lacks one until the move is over, so there each gets one more that never exists.
 */
export function script<Reply>(
  name: string,
  lua: string,
): (client: Client, keys: string[], ...args: (string | number)[]) => Promise<Reply> {
  const command = `superqueue:${name}`;
  return (client, keys, ...args) => {
    const commands = client as unknown as Record<string, (...args: unknown[]) => Promise<Reply>>;
    if (commands[command] === undefined) client.defineCommand(command, {lua});
    const declared = client.isCluster ? [...keys, `${keys[0]}:absent`] : keys;
    return commands[command]!(declared.length, ...declared, ...args);
  };
}
