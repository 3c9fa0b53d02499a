// Checks the options of a `Scheduler`.

import {
  type Check,
  checkBoolean,
  checkCount,
  checkLimit,
  checkOptions,
  optional,
  wrongType,
} from '../support/check.js';
import type {Settings} from './engine/engine.js';
import {ATTEMPT_OPTIONS, readPolicy} from './engine/policy.js';
import type {PaceFactory} from './limits/learner.js';
import type {LimitFactory} from './limits/limit.js';
import type {LimitOptions} from './limits/limiter.js';
import {readRateLimits} from './limits/rate-options.js';
import type {SchedulerOptions} from './types.js';

const OPTIONS = [
  'concurrency',
  'maxSize',
  'autoStart',
  'holdSlot',
  'keyConcurrency',
  'rateLimit',
  'keyRateLimit',
  'pace',
  'budget',
  'maxWait',
  ...ATTEMPT_OPTIONS,
];

/** All but `rateLimit`, which can be set later too. */
export function readSettings(options: SchedulerOptions): Settings {
  checkOptions(options, OPTIONS);
  const keyRateLimit = optional(readKeyRateLimit, 'keyRateLimit', options.keyRateLimit);
  const pace = optional(madeBy<PaceFactory>('adaptive', 'perKey'), 'pace', options.pace);
  const budget = optional(madeBy<LimitFactory>('sharedBudget', 'close'), 'budget', options.budget);
  return {
    maxSize: optional(checkCount, 'maxSize', options.maxSize),
    holdSlot: optional(checkBoolean, 'holdSlot', options.holdSlot),
    keyConcurrency: optional(checkLimit, 'keyConcurrency', options.keyConcurrency),
    concurrency: optional(checkLimit, 'concurrency', options.concurrency),
    paused: optional(checkBoolean, 'autoStart', options.autoStart) === false,
    defaults: readPolicy(options),
    limits: (keyRateLimit ?? pace ?? budget) && {keyRateLimit, pace, budget},
  };
}

function readKeyRateLimit(
  name: string,
  option: SchedulerOptions['keyRateLimit'],
): LimitOptions['keyRateLimit'] {
  if (typeof option === 'function') return key => readRateLimits(`${name}()`, option(key));
  const limits = readRateLimits(name, option);
  return () => limits;
}

/** `own` is a member that tells this maker's values from the other's. */
const madeBy =
  <T>(maker: string, own: string): Check<T> =>
  (name, value) => {
    if (['create', own].every(member => member in Object(value))) return value as T;
    throw wrongType(name, `made by ${maker}()`, value);
  };
