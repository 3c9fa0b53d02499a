import {QueueClosedError} from '../errors/index.js';
import {abortError} from '../host/signals.js';
import {type Connection, readPlace} from '../redis/place.js';
import {
  checkLimit,
  checkOptions,
  checkPositive,
  numberCheck,
  optional,
  readSignal,
} from '../support/check.js';
import {markHandled, rejecting} from '../support/promises.js';
import {Caller} from './caller.js';
import {DEFAULT_MAX_BYTES, packValue} from './envelope.js';
import {checkMs} from './serve-options.js';

export interface RemoteOptions {
  connection: Connection;
  /** The prefix of all keys and channels in Redis. Default `bull`. */
  prefix?: string | undefined;
  /** Waiting jobs are dropped once this caller has been gone for this long. Default: never. */
  orphanMs?: number | undefined;
  /** Higher runs first, among the jobs of all callers. An integer within ±1,000,000; default 0. */
  priority?: number | undefined;
  /** Calls fail when Redis has not answered for this long. Default 30,000. */
  unreachableMs?: number | undefined;
  /** The largest input, serialized. Default 1 MiB. */
  maxBytes?: number | undefined;
}

interface CallContext {
  /** Aborting removes a waiting job, or aborts the handler's signal. */
  readonly signal?: AbortSignal | null | undefined;
}

/** Fits a stage, which passes a context, and `map`, which passes an index and then a context. */
export interface RemoteFunction<Input, Result> {
  (input: Input, context?: CallContext | number, contextAfterIndex?: unknown): Promise<Result>;
  /** Cancels the outstanding calls, which reject with `QueueClosedError`, and disconnects. */
  close(): Promise<void>;
}

const HIGHEST = 1_000_000;
const checkPriority = numberCheck(
  'an integer within ±1,000,000',
  n => Number.isInteger(n) && Math.abs(n) <= HIGHEST,
);

/**
 * Makes an async function whose calls run in the workers that `serve(name)`. It connects at its
 * first call. Timeouts and retries are left to the scheduler or stage that calls it.
 */
export function remote<Input = unknown, Result = unknown>(
  name: string,
  options: RemoteOptions,
): RemoteFunction<Input, Result> {
  checkOptions(options, [
    'connection',
    'priority',
    'unreachableMs',
    'maxBytes',
    'prefix',
    'orphanMs',
  ]);
  const maxBytes = optional(checkLimit, 'maxBytes', options.maxBytes) ?? DEFAULT_MAX_BYTES;
  const settings = {
    place: readPlace(name, options),
    orphanMs:
      options.orphanMs === Infinity ? undefined : optional(checkMs, 'orphanMs', options.orphanMs),
    // Every job gets one, since BullMQ runs jobs without a priority before all others.
    priority: HIGHEST + 1 - (optional(checkPriority, 'priority', options.priority) ?? 0),
    unreachableMs: optional(checkPositive, 'unreachableMs', options.unreachableMs) ?? 30_000,
  };
  let caller: Caller | undefined;
  let closing: Promise<void> | undefined;

  const call = (input: Input, second?: CallContext | number, third?: unknown): Promise<Result> =>
    rejecting(() => {
      const context = (typeof second === 'number' ? third : second) as CallContext | undefined;
      const signal = readSignal(context?.signal);
      if (closing) throw new QueueClosedError('The remote function was closed');
      if (signal?.aborted) {
        const aborted = Promise.reject(abortError(signal));
        markHandled(aborted);
        return aborted;
      }
      const envelope = packValue('input', input, maxBytes);
      return (caller ??= new Caller(settings)).call(envelope, signal) as Promise<Result>;
    });
  return Object.assign(call, {close: () => (closing ??= caller?.close() ?? Promise.resolve())});
}
