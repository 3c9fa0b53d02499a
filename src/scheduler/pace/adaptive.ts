import {
  checkBoolean,
  checkDelay,
  checkFinite,
  checkFunction,
  checkOptions,
  checkVerdict,
  optional,
} from '../../support/check.js';
import {describeError} from '../../support/describe-error.js';
import {checked} from '../engine/policy.js';
import type {PaceFactory} from '../limits/learner.js';
import {Limiter} from '../limits/limiter.js';
import {Listener} from '../limits/listener.js';
import type {AdaptiveOptions, Pace, Thrown} from '../types.js';
import type {Refusal} from './gate.js';
import {AdaptivePace, type PaceOptions} from './pace.js';

/** `adaptive`, with its own way to know which pushback is a 429, and to word errors. */
export function createPace(
  options: AdaptiveOptions,
  isLimit: (error: Thrown) => boolean,
  describe: PaceOptions['describe'],
  onSuddenError?: PaceOptions['onSuddenError'],
): PaceFactory<AdaptivePace> {
  checkOptions(options, ['pushback', 'isDown', 'giveUpMs', 'perKey']);
  const pushback = optional(checkFunction, 'pushback', options.pushback);
  const isDown = optional(checkFunction, 'isDown', options.isDown);
  const giveUpMs = optional(checkDelay, 'giveUpMs', options.giveUpMs);

  function refusalOf(error: unknown): Refusal | undefined {
    const answer = pushback?.(error);
    const isTime = typeof answer === 'number';
    if (isTime || checked(checkVerdict, 'pushback()', answer, error)) {
      const hintMs = isTime ? Math.max(0, checked(checkFinite, 'pushback()', answer, error)) : 0;
      return {kind: isLimit(error) ? 'limit' : 'busy', hintMs, error};
    }
    return checked(checkVerdict, 'isDown()', isDown?.(error), error)
      ? {kind: 'down', hintMs: 0, error}
      : undefined;
  }

  return {
    perKey: optional(checkBoolean, 'perKey', options.perKey) ?? false,
    Limiter,
    create: host => new AdaptivePace(host, {refusalOf, giveUpMs, describe, onSuddenError}),
    createListener: host => new Listener(host),
  };
}

/**
 * Makes a scheduler's `pace`, which finds how many attempts the other side takes at once and how far
 * apart they have to start, and holds tasks back while it is down. Retrying stays with `retries`.
 */
export function adaptive(options: AdaptiveOptions = {}): Pace {
  return createPace(options, error => error?.status === 429, describeError);
}
