// Checks the options of a `Scheduler`.

import {
  checkBoolean,
  checkCount,
  checkLimit,
  checkOptions,
  optional,
  wrongType,
} from '../support/check.js';
import type {Settings} from './engine/engine.js';
import {ATTEMPT_OPTIONS, readPolicy} from './engine/policy.js';
import type {PaceFactory} from './limits/limit.js';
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
  'maxWait',
  ...ATTEMPT_OPTIONS,
];

/** All but `rateLimit`, which can be set later too. */
export function readSettings(options: SchedulerOptions): Settings {
  checkOptions(options, OPTIONS);
  const keyRateLimit = optional(readKeyRateLimit, 'keyRateLimit', options.keyRateLimit);
  const pace = optional(checkPace, 'pace', options.pace);
  return {
    maxSize: optional(checkCount, 'maxSize', options.maxSize),
    holdSlot: optional(checkBoolean, 'holdSlot', options.holdSlot),
    keyConcurrency: optional(checkLimit, 'keyConcurrency', options.keyConcurrency),
    concurrency: optional(checkLimit, 'concurrency', options.concurrency),
    paused: optional(checkBoolean, 'autoStart', options.autoStart) === false,
    defaults: readPolicy(options),
    limits: (keyRateLimit ?? pace) && {keyRateLimit, pace},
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

function checkPace(name: string, value: unknown): PaceFactory {
  if (typeof (value as PaceFactory | null)?.create === 'function') return value as PaceFactory;
  throw wrongType(name, 'made by adaptive()', value);
}
