import {type Connection, type Place, readPlace} from '../redis/place.js';
import {type RateLimit, readRateLimits} from '../scheduler/index.js';
import {
  checkFunction,
  checkLimit,
  checkOptions,
  checkWhole,
  numberCheck,
  optional,
} from '../support/check.js';
import {DEFAULT_MAX_BYTES} from './envelope.js';

export interface ServeOptions {
  connection: Connection;
  /** The prefix of all keys and channels in Redis. Default `bull`. */
  prefix?: string | undefined;
  /** Most handlers running at once in this worker. Default 1. */
  concurrency?: number | undefined;
  /** Most handlers running at once in all workers. The worker that started last decides. */
  globalConcurrency?: number | undefined;
  /** One limit or several, over the starts of all workers. A job costs 1 until its handler calls `setCost`. */
  rateLimit?: RateLimit | readonly RateLimit[] | undefined;
  /** About how long after a worker dies its jobs run again. Default 30,000. */
  rerunAfterMs?: number | undefined;
  /** How long Redis keeps a result that its caller has not collected. Default one hour. */
  keepResultsMs?: number | undefined;
  /** The largest result, serialized. Default 1 MiB. */
  maxBytes?: number | undefined;
  /** Gets errors from Redis. The worker keeps trying. Default: a process warning. */
  onError?: ((error: Error) => void) | undefined;
}

export interface ServeSettings {
  readonly place: Place;
  readonly concurrency: number;
  readonly globalConcurrency: number | undefined;
  readonly rateLimit: readonly RateLimit[];
  readonly rerunMs: number;
  readonly keepMs: number;
  readonly maxBytes: number;
  readonly onError: (error: Error) => void;
}

const OPTIONS = [
  'connection',
  'prefix',
  'concurrency',
  'globalConcurrency',
  'rateLimit',
  'rerunAfterMs',
  'keepResultsMs',
  'maxBytes',
  'onError',
];

export const checkMs = numberCheck(
  'an integer from 100 to 2^31 - 1',
  n => n >= 100 && n === (n | 0),
);

export function readServeOptions(name: string, options: ServeOptions): ServeSettings {
  checkOptions(options, OPTIONS);
  const most = optional(checkLimit, 'globalConcurrency', options.globalConcurrency);
  return {
    place: readPlace(name, options),
    concurrency: optional(checkWhole, 'concurrency', options.concurrency) ?? 1,
    globalConcurrency: most === Infinity ? undefined : most,
    rateLimit: readRateLimits('rateLimit', options.rateLimit),
    rerunMs: optional(checkMs, 'rerunAfterMs', options.rerunAfterMs) ?? 30_000,
    keepMs: optional(checkMs, 'keepResultsMs', options.keepResultsMs) ?? 3_600_000,
    maxBytes: optional(checkLimit, 'maxBytes', options.maxBytes) ?? DEFAULT_MAX_BYTES,
    onError:
      optional(checkFunction, 'onError', options.onError) ??
      (error => process.emitWarning(`Worker "${name}": ${error.message}`)),
  };
}
