// Where a name lives: which Redis, and under which keys. No error here quotes a connection.

import type {Cluster, Redis, RedisOptions} from 'ioredis';
import * as ioredis from 'ioredis';
import {checkString, optional, wrongType} from '../support/check.js';
import {usable} from './peers.js';

const {Redis: RedisClient} = usable(ioredis, 'ioredis', ['Redis']);

/** A `redis://` URL, ioredis options, or an ioredis client or `Cluster` whose settings are copied. */
export type Connection = string | RedisOptions | Redis | Cluster;

export type Client = Redis | Cluster;

export interface Place {
  /** Only ever copied. */
  readonly template: Client;
  readonly prefix: string;
  /** The name as it stands in keys. On a cluster it is a hash tag, so they all are on one shard. */
  readonly name: string;
  key(suffix: string): string;
}

/** A raw `#`, `/` or `?` in a password ends the address early, and so sends the client elsewhere. */
const CUT_SHORT = /^[^/?#]*:[^/?#]*([/#][^?]*|\?[^=]*)@/;
const OTHER_SCHEME = /^(?!rediss?:)[\w+]+:\/\//i;

const isWellFormed = (url: string): boolean =>
  url !== '' && !CUT_SHORT.test(url.replace(/^(rediss?:)?\/\//i, '')) && !OTHER_SCHEME.test(url);

function fromSettings(url: string | undefined, options: RedisOptions): Redis {
  const lazy = {...options, lazyConnect: true} as never;
  try {
    if (url === undefined) return new RedisClient(lazy);
    if (isWellFormed(url)) return new RedisClient(url, lazy);
  } catch {
    // Its error holds the URL.
  }
  const wanted =
    url === undefined
      ? 'options that ioredis takes'
      : 'a redis:// or rediss:// URL, with its password percent-encoded';
  throw new TypeError(`Expected \`connection\` to be ${wanted}`);
}

function readTemplate(connection: Connection): Client {
  if (typeof connection === 'string') return fromSettings(connection, {});
  if (typeof connection === 'object' && connection !== null && !Array.isArray(connection)) {
    const given = connection as RedisOptions & Partial<Client> & {url?: string};
    const isClient = given.duplicate !== undefined || given.isCluster;
    if (!isClient) return fromSettings(given.url || undefined, given);
    if (given.defineCommand) return connection as Client;
  }
  const wanted = 'a Redis URL, ioredis options, or an ioredis client or cluster';
  throw wrongType('connection', wanted, connection);
}

export function readPlace(
  name: string,
  options: {connection: Connection; prefix?: string | undefined},
): Place {
  if (checkString('name', name) === '' || name.includes(':'))
    throw new RangeError(`Expected \`name\` to be a non-empty string without ":", got "${name}"`);
  const prefix = optional(checkString, 'prefix', options.prefix) ?? 'bull';
  if (prefix === '') throw new RangeError('Expected `prefix` to be a non-empty string');
  const template = readTemplate(options.connection);
  const settings = template.options as RedisOptions & {redisOptions?: RedisOptions};
  if (settings.keyPrefix || settings.redisOptions?.keyPrefix) {
    throw new TypeError('Expected `connection` to have no `keyPrefix`. Use the option `prefix`.');
  }
  if (!/^\d+$/.test(String(settings.db ?? 0)))
    throw new TypeError('Expected the `db` of `connection` to be a whole number');
  const inKeys = template.isCluster ? `{${name}}` : name;
  return {template, prefix, name: inKeys, key: suffix => `${prefix}:${inKeys}:${suffix}`};
}
