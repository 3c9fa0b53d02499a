import {
  checkBoolean,
  checkDelay,
  checkFinite,
  checkFunction,
  checkOptions,
  checkVerdict,
  optional,
} from '../../support/check.js';
import {checked} from '../engine/policy.js';
import type {PaceFactory} from '../limits/limit.js';
import type {Key, Pace, Thrown} from '../types.js';
import {AdaptivePace, type PaceOptions, type Trouble} from './pace.js';

import {FIRST_CONCURRENCY} from './tuning.js';

export interface AdaptiveOptions {
  /**
   * Whether a failed attempt means "too much". Return `true`, or the milliseconds for which to pause
   * as well. A timeout always counts. Default: nothing else does.
   */
  pushback?: ((error: Thrown) => boolean | number | undefined) | undefined;
  /**
   * Whether a failure may mean that the other side is down. Pushback and timeouts always may.
   * Default: nothing else does.
   */
  isDown?: ((error: Thrown) => boolean) | undefined;
  /**
   * In an outage, hold tasks back for this long. After that each task gets one attempt and no retry,
   * until one succeeds. Without it tasks are held back for five minutes, and then use up their retries.
   */
  giveUpMs?: number | undefined;
  /** Each key has its own pace and pause. */
  perKey?: boolean | undefined;
}

/** `adaptive`, with its own way to know which pushback is a 429, and to hear what errors announce. */
export function createPace(
  options: AdaptiveOptions,
  isLimit: (error: Thrown) => boolean,
  hear?: PaceOptions['hear'],
): Pace {
  checkOptions(options, ['pushback', 'isDown', 'giveUpMs', 'perKey']);
  const pushback = optional(checkFunction, 'pushback', options.pushback);
  const isDown = optional(checkFunction, 'isDown', options.isDown);
  const giveUpMs = optional(checkDelay, 'giveUpMs', options.giveUpMs);

  function troubleOf(error: unknown): Trouble | undefined {
    const answer = pushback?.(error);
    const isTime = typeof answer === 'number';
    if (isTime || checked(checkVerdict, 'pushback()', answer, error)) {
      const pauseMs = isTime ? Math.max(0, checked(checkFinite, 'pushback()', answer, error)) : 0;
      return {kind: isLimit(error) ? 'limit' : 'busy', pauseMs};
    }
    return checked(checkVerdict, 'isDown()', isDown?.(error), error)
      ? {kind: 'down', pauseMs: 0}
      : undefined;
  }

  const factory: PaceFactory<AdaptivePace> = {
    perKey: optional(checkBoolean, 'perKey', options.perKey) ?? false,
    create: host => new AdaptivePace(host, {troubleOf, giveUpMs, hear}),
    describe(paces, most, time) {
      let slowest: [Key | undefined, AdaptivePace] | undefined;
      for (const each of paces)
        if (slowest === undefined || each[1].speed(time) < slowest[1].speed(time)) slowest = each;
      if (slowest === undefined)
        return {
          snapshot: {concurrency: Math.min(FIRST_CONCURRENCY, most), perSecond: null, key: null},
        };
      const [key = null, pace] = slowest;
      return {snapshot: {...pace.describe(time), key}, error: pace.outage(time)?.error};
    },
  };
  return factory;
}

/**
 * Makes a scheduler's `pace`, which finds how many attempts the other side takes at once and how far
 * apart they have to start, and holds tasks back while it is down. Retrying stays with `retries`.
 */
export function adaptive(options: AdaptiveOptions = {}): Pace {
  return createPace(options, error => error?.status === 429);
}
