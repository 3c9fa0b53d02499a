import {
  checkBoolean,
  checkFinite,
  checkFunction,
  checkOptions,
  checkVerdict,
  optional,
} from '../../support/check.js';
import {checked} from '../engine/policy.js';
import type {Pace, PaceSnapshot, Thrown} from '../types.js';
import {AdaptivePace, FIRST_CONCURRENCY} from './adaptive-pace.js';
import type {PaceFactory} from './limit.js';

export interface AdaptiveOptions {
  /**
   * Whether a failed attempt means "too much": `true`, or the milliseconds for which to pause as
   * well. A timeout always does. Default: nothing else does.
   */
  pushback?: ((error: Thrown) => boolean | number | undefined) | undefined;
  /** Each key has its own pace and pause. */
  perKey?: boolean | undefined;
}

const speed = ({perSecond, concurrency}: PaceSnapshot): number => perSecond ?? 1e9 + concurrency;

/**
 * Makes a scheduler's `pace`, which finds how many attempts the other side takes at once and how far
 * apart they have to start. It only delays starts: retrying stays with `retries` and `retryIf`.
 */
export function adaptive(options: AdaptiveOptions = {}): Pace {
  checkOptions(options, ['pushback', 'perKey']);
  const pushback = optional(checkFunction, 'pushback', options.pushback);

  function pauseFor(error: unknown): number | undefined {
    const answer = pushback?.(error);
    if (typeof answer === 'number')
      return Math.max(0, checked(checkFinite, 'pushback()', answer, error));
    return checked(checkVerdict, 'pushback()', answer, error) ? 0 : undefined;
  }

  const factory: PaceFactory<AdaptivePace> = {
    perKey: optional(checkBoolean, 'perKey', options.perKey) ?? false,
    create: host => new AdaptivePace(host, pauseFor),
    describe(paces, most) {
      let slowest: PaceSnapshot | undefined;
      for (const [key = null, pace] of paces) {
        const each = {...pace.describe(), key};
        if (slowest === undefined || speed(each) < speed(slowest)) slowest = each;
      }
      return (
        slowest ?? {concurrency: Math.min(FIRST_CONCURRENCY, most), perSecond: null, key: null}
      );
    },
  };
  return factory;
}
