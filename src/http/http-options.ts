import {
  type AdaptivePace,
  backoff,
  createPace,
  Listener,
  type Pace,
  type PaceFactory,
} from '../scheduler/index.js';
import {checkOptions} from '../support/check.js';
import {hear} from './announced/ceiling.js';
import {guesser} from './host-names.js';
import {describeRefusal, isLimit, isTransient, pushback, retryAfter} from './transient.js';

export interface HttpOptions {
  /** Each key, such as a host, has its own pace and pause. */
  perKey?: boolean | undefined;
  /**
   * In an outage, hold tasks back for this long. After that each task gets one attempt and no retry,
   * until one succeeds. With `perKey` this is how a crawler gets past a dead host.
   */
  giveUpMs?: number | undefined;
}

export const httpPace = (options: HttpOptions): PaceFactory<AdaptivePace> => ({
  ...createPace({pushback, isDown: isTransient, ...options}, isLimit, describeRefusal, guesser()),
  createListener: host => new Listener(host, hear),
});

/**
 * Scheduler options for calling an HTTP API, to spread and override. They retry what can succeed, find
 * the server's limits, obey `Retry-After` and wait out an outage.
 */
export function httpOptions(options: HttpOptions = {}): {
  retries: number;
  retryDelay: (attempt: number, error?: unknown) => number;
  retryIf: (error: unknown) => boolean;
  pace: Pace;
} {
  const {perKey, giveUpMs} = checkOptions(options, ['perKey', 'giveUpMs']);
  const usual = backoff();
  // Even at the least that jitter leaves, eight of these outlast a limit by the minute.
  const patient = backoff({base: 200, factor: 2.5, max: 45_000});
  return {
    retries: 8,
    // `Retry-After: 0` means under a second, which is no better than no hint.
    retryDelay: (attempt, error) =>
      retryAfter(error) || (isLimit(error) ? patient : usual)(attempt),
    retryIf: isTransient,
    pace: httpPace({perKey, giveUpMs}),
  };
}
