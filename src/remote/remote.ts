import {QueueClosedError} from '../errors/index.js';
import {abortError} from '../host/signals.js';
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
import {checkConnection, checkName, type Connection} from './connection.js';
import {DEFAULT_MAX_BYTES, packValue} from './envelope.js';

export interface RemoteOptions {
  connection: Connection;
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
  /** Calls off the outstanding calls, which reject with `QueueClosedError`, and disconnects. */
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
  checkName(name);
  checkOptions(options, ['connection', 'priority', 'unreachableMs', 'maxBytes']);
  const maxBytes = optional(checkLimit, 'maxBytes', options.maxBytes) ?? DEFAULT_MAX_BYTES;
  const settings = {
    connection: checkConnection(options.connection),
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
      return (caller ??= new Caller(name, settings)).call(envelope, signal) as Promise<Result>;
    });
  return Object.assign(call, {close: () => (closing ??= caller?.close() ?? Promise.resolve())});
}
