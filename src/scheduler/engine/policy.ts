// How long a task may wait and run, and whether it is tried again.

import {
  type Check,
  checkCount,
  checkDelay,
  checkFunction,
  checkNumber,
  checkPositive,
  checkVerdict,
  optional,
} from '../../support/check.js';
import type {TaskDefaults} from '../types.js';

/** Checked options. A task with none of them has no policy at all. */
export type Policy = Readonly<TaskDefaults>;

export const ATTEMPT_OPTIONS = [
  'timeout',
  'retries',
  'retryDelay',
  'retryIf',
  'maxRetryTime',
] as const;

/** Checks the options, and fills in those that are missing from `defaults`. */
export function readPolicy(options: TaskDefaults, defaults?: Policy): Policy | undefined {
  const {timeout, maxWait, retries, retryDelay, retryIf, maxRetryTime} = options;
  if (
    timeout === undefined &&
    maxWait === undefined &&
    retries === undefined &&
    retryDelay === undefined &&
    retryIf === undefined &&
    maxRetryTime === undefined
  ) {
    return defaults;
  }
  return {
    timeout: optional(checkPositive, 'timeout', timeout) ?? defaults?.timeout,
    maxWait: optional(checkDelay, 'maxWait', maxWait) ?? defaults?.maxWait,
    retries: optional(checkCount, 'retries', retries) ?? defaults?.retries,
    retryDelay:
      typeof retryDelay === 'function'
        ? retryDelay
        : (optional(checkDelay, 'retryDelay', retryDelay) ?? defaults?.retryDelay),
    retryIf: optional(checkFunction, 'retryIf', retryIf) ?? defaults?.retryIf,
    maxRetryTime: optional(checkDelay, 'maxRetryTime', maxRetryTime) ?? defaults?.maxRetryTime,
  };
}

/**
 * The delay before the next attempt, or `undefined` if there is to be none. Throws what the user's
 * callbacks throw, and when they return nonsense.
 */
export function delayBeforeRetry(
  policy: Policy | undefined,
  error: unknown,
  attempt: number,
  timedOut: boolean,
): number | undefined {
  const {retries = 0, retryDelay = 0, retryIf} = policy ?? {};
  if (attempt > retries) return undefined;
  const wanted = retryIf
    ? checked(checkVerdict, 'retryIf()', retryIf(error, attempt), error)
    : !timedOut;
  if (!wanted) return undefined;
  if (typeof retryDelay === 'number') return retryDelay;
  // A delay that is worked out from a date may have just passed.
  return Math.max(0, checked(checkNumber, 'retryDelay()', retryDelay(attempt, error), error));
}

/** Checks a callback's answer about an error, which must not get lost behind the complaint. */
export function checked<T>(check: Check<T>, name: string, answer: unknown, cause: unknown): T {
  try {
    return check(name, answer);
  } catch (complaint) {
    throw Object.defineProperty(complaint, 'cause', {
      value: cause,
      writable: true,
      configurable: true,
    });
  }
}
