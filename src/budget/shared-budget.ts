import {QueueClosedError} from '../errors/index.js';
import {atMost} from '../redis/connection.js';
import {ledgerKeys} from '../redis/ledger.js';
import {type Client, type Connection, readPlace} from '../redis/place.js';
import {SharedLimit} from '../redis/shared-limit.js';
import {
  type Budget,
  type LimitFactory,
  type RateLimit,
  readRateLimits,
} from '../scheduler/index.js';
import {checkOptions, checkPositive, optional, wrongType} from '../support/check.js';
import {join} from './connections.js';

export interface BudgetOptions {
  connection: Connection;
  /** As for a scheduler, but over the starts of all processes that use this name. */
  rateLimit: RateLimit | readonly RateLimit[];
  /** The prefix of all keys in Redis. Default `bull`. */
  prefix?: string | undefined;
  /** Waiting tasks reject when Redis has not answered for this long, and at once if it refuses. Default 30,000. */
  unreachableMs?: number | undefined;
}

/** How long closing waits for Redis to take what was not used. */
const FLUSH_MS = 1000;

/**
 * One rate limit for any number of processes, for a scheduler's option `budget`. Tasks run where they
 * were added. It connects when the first task is added, and budgets with one client or URL share a connection.
 */
export function sharedBudget(name: string, options: BudgetOptions): Budget {
  checkOptions(options, ['connection', 'rateLimit', 'prefix', 'unreachableMs']);
  const place = readPlace(name, options);
  if (options.rateLimit === undefined) throw wrongType('rateLimit', 'an object', undefined);
  const limits = readRateLimits('rateLimit', options.rateLimit);
  const unreachableMs = optional(checkPositive, 'unreachableMs', options.unreachableMs) ?? 30_000;
  /** Weak, since a program may make a scheduler for each request. */
  const users = new Set<WeakRef<SharedLimit>>();
  const collected = new FinalizationRegistry<WeakRef<SharedLimit>>(user => users.delete(user));
  const living = (): SharedLimit[] => [...users].flatMap(user => user.deref() ?? []);
  const {connection} = options;
  let joined: ReturnType<typeof join> | undefined;
  let closing: Promise<void> | undefined;
  const closed = (): Error | undefined => closing && new QueueClosedError('The budget was closed');

  function client(): Client {
    if (joined === undefined && closing !== undefined) throw closed();
    joined ??= join(connection, place, {
      ready: () => living().forEach(limit => limit.reconnected()),
      trouble: error => living().forEach(limit => limit.troubled(error)),
    });
    return joined.client;
  }

  async function close(): Promise<void> {
    await atMost(FLUSH_MS, Promise.all(living().map(limit => limit.close())));
    joined?.leave();
  }

  const shared = {limits, keys: ledgerKeys(place, 'budget'), unreachableMs, client, closed};
  const budget: Budget & LimitFactory = {
    create(host) {
      const limit = new SharedLimit(host, shared);
      const user = new WeakRef(limit);
      users.add(user);
      collected.register(limit, user);
      return limit;
    },
    close: () => (closing ??= close()),
    [Symbol.asyncDispose]: () => budget.close(),
  };
  return budget;
}
