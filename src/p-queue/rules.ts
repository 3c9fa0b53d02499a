// What p-queue's versions accept and how they fail. An invalid option is always a TypeError.

import {type Check, wrongType} from '../support/check.js';

/** The option by which an entry point gives the adapter its rules. */
export const RULES = Symbol('rules');

export interface Rules {
  /** Version 10's order of events, and its signal that a timeout aborts. */
  readonly isTen?: boolean;
  readonly checkLimit: Check<number>;
  readonly checkTimeout: Check<number>;
  /** What a task rejects with at its timeout. With none it resolves `undefined`. */
  timeoutError(message: string, throwOnTimeout: boolean): Error | undefined;
  /** What the tasks that `clear` removes reject with. With none they never settle. */
  clearError(): Error | undefined;
}

export const rule =
  (wanted: string, accepts: (value: number) => boolean): Check<number> =>
  (name, value) => {
    if (typeof value !== 'number' || !accepts(value)) throw wrongType(name, wanted, value);
    return value;
  };

export const checkLimit = rule('a number from 1 and up', n => n >= 1);
export const checkInterval = rule('a finite number >= 0', n => n >= 0 && n < Infinity);
export const checkFinite = rule('a finite number', Number.isFinite);
export const checkTimeout = rule('a positive finite number', n => n > 0 && n < Infinity);
export const checkPriority = rule('a number', n => !Number.isNaN(n));
