import {adaptive, backoff, type Pace} from '../scheduler/index.js';
import {checkOptions} from '../support/check.js';
import {isTransient, pushback} from './transient.js';

export interface HttpOptions {
  /** Each key, such as a host, has its own pace and pause. */
  perKey?: boolean | undefined;
}

/**
 * Scheduler options for calling an HTTP API, to spread and override. They retry what can succeed, find
 * the server's limits and obey `Retry-After`.
 */
export function httpOptions(options: HttpOptions = {}): {
  retries: number;
  retryDelay: (attempt: number) => number;
  retryIf: (error: unknown) => boolean;
  pace: Pace;
} {
  const {perKey} = checkOptions(options, ['perKey']);
  return {
    retries: 8,
    retryDelay: backoff(),
    retryIf: isTransient,
    pace: adaptive({pushback, perKey}),
  };
}
