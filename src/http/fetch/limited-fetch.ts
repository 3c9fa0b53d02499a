// A `fetch` whose requests are the tasks of a scheduler.

import {noteFailedRequests} from '../../host/connections.js';
import {host} from '../../host/globals.js';
import {abortError} from '../../host/signals.js';
import {
  checkCost,
  checkKey,
  type Cost,
  createTask,
  type Key,
  Scheduler,
  type SchedulerOptions,
  TaskDetails,
} from '../../scheduler/index.js';
import {
  checkFunction,
  checkNumber,
  checkObject,
  optional,
  readSignal,
} from '../../support/check.js';
import {rejecting} from '../../support/promises.js';
import {httpOptions, httpPace} from '../http-options.js';
import {Exchange} from './exchange.js';
import {byRoute} from './origin-pace.js';
import {Reentry} from './reentry.js';
import {Exhausted} from './repeats.js';
import {type Input, KeptRequest, type RequestSummary} from './request.js';

export type {RequestSummary};

export interface LimitedFetchOptions extends SchedulerOptions {
  /** Requests of one key share a pace and `keyConcurrency`. Default: the origin, within which a limit holds only the routes that it is about. */
  key?: ((request: RequestSummary) => Key | undefined) | undefined;
  /** What a request is charged by weighted rate limits, and by announced limits on tokens. */
  cost?: ((request: RequestSummary) => Cost | undefined) | undefined;
  /** Higher goes first. Default 0. */
  priority?: ((request: RequestSummary) => number | undefined) | undefined;
  /** In an outage, hold requests back for this long. After that each gets one attempt, until one succeeds. */
  giveUpMs?: number | undefined;
  /** What sends the request. Default: the global `fetch` at the time of the call. */
  fetch?: typeof fetch | undefined;
}

export type LimitedFetch = typeof fetch & {
  /** For its stats and events, and to pause or close it. */
  readonly scheduler: Scheduler;
};

const KEY_CONCURRENCY = 100;

/**
 * Makes a `fetch` for an SDK or for your own calls. It finds each origin's limits, obeys those that are
 * announced, and retries what is safe to repeat. A request holds its slot until its body has arrived.
 *
 * @param options A scheduler's options, over `httpOptions({perKey: true})` and 100 at a time for each key.
 */
export function limitedFetch(options: LimitedFetchOptions = {}): LimitedFetch {
  const {key, cost, priority, giveUpMs, fetch: given, ...others} = checkObject('options', options);
  for (const [name, value] of Object.entries({key, cost, priority, fetch: given}))
    optional(checkFunction, name, value);
  const usual = httpOptions({perKey: true, giveUpMs});
  // A task holds its key while it waits for a retry, so one route's retries could take all of an origin's room.
  const countsRunning = !key && !('pace' in others) && others.keyConcurrency === undefined;
  const scheduler = new Scheduler({
    pace: byRoute(httpPace({giveUpMs}), countsRunning ? KEY_CONCURRENCY : Infinity),
    ...others,
    keyConcurrency: others.keyConcurrency ?? (countsRunning ? Infinity : KEY_CONCURRENCY),
    retries: others.retries ?? usual.retries,
    retryDelay: others.retryDelay ?? usual.retryDelay,
    retryIf: others.retryIf ?? usual.retryIf,
  });
  const engine = Scheduler.engineOf(scheduler)!;
  const [exhausted, reentry] = [new Exhausted(), new Reentry()];
  const hasOwnRule = others.retryIf !== undefined;
  noteFailedRequests();

  function submit(input: Input, init: RequestInit | undefined): Promise<Response> {
    const request = new KeptRequest(input, init);
    const signal = readSignal(request.signal);
    if (signal?.aborted) throw signal.reason ?? abortError(signal);
    const summary = (key ?? cost ?? priority) && request.summary();
    const send = reentry.guard(given ?? host.fetch, limited);
    const exchange = new Exchange({engine, exhausted, hasOwnRule, send}, request);
    const itsKey = optional(checkKey, 'key()', key?.(summary!));
    const details = new TaskDetails(
      hasOwnRule
        ? engine.defaults
        : {...engine.defaults, retryIf: error => exchange.mayRepeat(error)},
      itsKey ?? request.address?.origin ?? '',
      optional(checkCost, 'cost()', cost?.(summary!)) ?? 1,
    );
    details.id = request.id;
    if (itsKey === undefined && !('pace' in others)) details.route = request.route;
    const rank = optional(checkNumber, 'priority()', priority?.(summary!)) ?? 0;
    return exchange.submit(createTask(exchange, undefined, undefined, rank, details));
  }

  const limited = (input: Input, init?: RequestInit): Promise<Response> =>
    reentry.isOwn(init)
      ? reentry.original.call(undefined, input, init)
      : rejecting(() => submit(input, init));
  return Object.defineProperty(limited, 'scheduler', {
    value: scheduler,
    enumerable: true,
  }) as LimitedFetch;
}
