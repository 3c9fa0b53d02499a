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

function checkName(name: unknown): string {
  const text = checkString('name', name);
  if (text !== '' && !text.includes(':')) return text;
  throw new RangeError(`Expected \`name\` to be a non-empty string without ":", got "${text}"`);
}

/** A raw `#`, `/` or `?` in a password ends the address early, and so sends the client elsewhere. */
const CUT_SHORT = /^[^/?#]*:[^/?#]*([/#][^?]*|\?[^=]*)@/;
const OTHER_SCHEME = /^(?!rediss?:)[\w+]+:\/\//i;

function fromSettings(url: string | undefined, options: RedisOptions): Redis {
  const lazy = {...options, lazyConnect: true} as never;
  try {
    if (url === undefined) return new RedisClient(lazy);
    if (
      url !== '' &&
      !CUT_SHORT.test(url.replace(/^(rediss?:)?\/\//i, '')) &&
      !OTHER_SCHEME.test(url)
    )
      return new RedisClient(url, lazy);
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
  const given = connection as RedisOptions &
    Partial<Pick<Redis, 'duplicate' | 'defineCommand' | 'isCluster'>> & {url?: string};
  const isClient = given?.duplicate !== undefined || given?.isCluster;
  if (
    typeof given !== 'object' ||
    given === null ||
    Array.isArray(given) ||
    (isClient && !given.defineCommand)
  ) {
    throw wrongType(
      'connection',
      'a Redis URL, ioredis options, or an ioredis client or cluster',
      given,
    );
  }
  return isClient ? (connection as Client) : fromSettings(given.url || undefined, given);
}

export function readPlace(
  name: string,
  options: {connection: Connection; prefix?: string | undefined},
): Place {
  checkName(name);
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
