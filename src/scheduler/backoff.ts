import {
  checkAmount,
  checkBoolean,
  checkDelay,
  checkOptions,
  numberCheck,
  optional,
} from '../support/check.js';

export interface BackoffOptions {
  /** Milliseconds after the first failure. Default 100. */
  base?: number | undefined;
  /** What each further failure multiplies the delay by. Default 2. */
  factor?: number | undefined;
  /** The longest delay. Default 30,000. */
  max?: number | undefined;
  /** Wait a random 50% to 100% of the delay, so that clients spread out. Default `true`. */
  jitter?: boolean | undefined;
}

const checkFactor = numberCheck('a finite number from 1 up', n => n >= 1 && n < Infinity);

/** Makes a `retryDelay` function whose delays grow exponentially. */
export function backoff(options: BackoffOptions = {}): (attempt: number) => number {
  checkOptions(options, ['base', 'factor', 'max', 'jitter']);
  const base = optional(checkAmount, 'base', options.base) ?? 100;
  const factor = optional(checkFactor, 'factor', options.factor) ?? 2;
  const max = optional(checkDelay, 'max', options.max) ?? 30_000;
  const jitter = optional(checkBoolean, 'jitter', options.jitter) ?? true;
  return attempt => {
    // The power overflows after enough attempts, and 0 × Infinity is NaN.
    const delay = base === 0 ? 0 : Math.min(base * factor ** (attempt - 1), max);
    return jitter ? delay * (0.5 + Math.random() / 2) : delay;
  };
}
