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
import type {PaceFactory, PaceReport} from '../limits/limit.js';
import {Limiter} from '../limits/limiter.js';
import {Listener} from '../limits/listener.js';
import type {Pace, PaceSnapshot, Thrown} from '../types.js';
import type {Refusal} from './gate.js';
import {AdaptivePace, type PaceOptions} from './pace.js';
import {FIRST_CONCURRENCY} from './tuning.js';

export interface AdaptiveOptions {
  /**
   * Whether a failed attempt means "too much". Return `true`, or the milliseconds that the other side
   * asks for. That task waits them out, and all do if several are refused in a row. A timeout always counts. Default: nothing else does.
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

/** By the longer outage, then the lower rate, then the fewer slots. */
const isSlower = (a: PaceSnapshot, b: PaceSnapshot): boolean =>
  ((b.outageMs ?? -1) - (a.outageMs ?? -1) ||
    (a.perSecond ?? Infinity) - (b.perSecond ?? Infinity) ||
    a.concurrency - b.concurrency) < 0;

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
    describe(paces, most, time) {
      let slowest: PaceReport | undefined;
      for (const [key = null, pace] of paces) {
        const report = pace.describe(time, key);
        if (slowest === undefined || isSlower(report.snapshot, slowest.snapshot)) slowest = report;
      }
      const concurrency = Math.min(FIRST_CONCURRENCY, most);
      return slowest ?? {snapshot: {concurrency, perSecond: null, key: null}, cause: ''};
    },
  };
}

/**
 * Makes a scheduler's `pace`, which finds how many attempts the other side takes at once and how far
 * apart they have to start, and holds tasks back while it is down. Retrying stays with `retries`.
 */
export function adaptive(options: AdaptiveOptions = {}): Pace {
  return createPace(options, error => error?.status === 429, describeError);
}
