// Sliding-window rate limits over one shared record of starts.
// Invariant: a window's `used` is the weight of the starts from its `oldest` to the newest.

import {
  checkBoolean,
  checkLimit,
  checkOptions,
  checkPositive,
  optional,
} from '../../support/check.js';
import type {RateLimit} from '../types.js';
import type {Limit, Permit} from './limit.js';

interface Start {
  at: number;
  cost: number;
  /** 1, or 0 once refunded. */
  count: number;
  next: Start | undefined;
}

interface Window extends RateLimit {
  used: number;
  oldest: Start | undefined;
}

/** Starts remembered beyond what the windows hold, in case a longer window is set later. */
const SPARE_STARTS = 1024;
/** Sums of fractional costs are inexact: 0.1 + 0.2 must still fit a limit of 0.3. */
const TOLERANCE = 1 + 1e-12;

export function readRateLimits(rateLimit: RateLimit | readonly RateLimit[] = []): RateLimit[] {
  return [rateLimit].flat().map(each => {
    checkOptions(each, ['limit', 'interval', 'weighted'], 'rateLimit');
    const weighted = optional(checkBoolean, 'rateLimit.weighted', each.weighted);
    return {
      limit: (weighted ? checkPositive : checkLimit)('rateLimit.limit', each.limit),
      interval: checkPositive('rateLimit.interval', each.interval),
      weighted,
    };
  });
}

const weigh = (window: Window, cost: number, count = 1): number => (window.weighted ? cost : count);

export class RateLimits implements Limit {
  private windows: Window[] = [];
  private first: Start | undefined = undefined;
  private last: Start | undefined = undefined;
  private recorded = 0;

  /** Replaces the limits; the starts on record count against the new ones. */
  configure(limits: readonly RateLimit[]): void {
    this.windows = limits.map(limit => {
      const window = {...limit, used: 0, oldest: this.first};
      for (let start = this.first; start; start = start.next) {
        window.used += weigh(window, start.cost, start.count);
      }
      return window;
    });
  }

  refusal(cost: number): Error | undefined {
    const window = this.windows.find(each => weigh(each, cost) > each.limit);
    if (window === undefined) return undefined;
    return new RangeError(`A \`cost\` of ${cost} can never fit the rate limit of ${window.limit}`);
  }

  blockedUntil(cost: number, time: number): number | undefined {
    let until: number | undefined;
    for (const window of this.windows) {
      let {oldest} = window;
      for (; oldest && oldest.at + window.interval <= time; oldest = oldest.next) {
        window.used -= weigh(window, oldest.cost, oldest.count);
      }
      window.oldest = oldest;
      if (oldest === undefined) window.used = 0;
      else if (window.used + weigh(window, cost) > window.limit * TOLERANCE) {
        until = Math.max(until ?? time, oldest.at + window.interval);
      }
    }
    return until;
  }

  charge(cost: number, time: number): Permit {
    const start: Start = {at: time, cost, count: 1, next: undefined};
    if (this.last) this.last.next = start;
    this.last = start;
    this.first ??= start;
    this.recorded++;
    for (const window of this.windows) {
      window.used += weigh(window, cost);
      window.oldest ??= start;
    }
    while (this.recorded > SPARE_STARTS && this.windows.every(each => each.oldest !== this.first)) {
      this.first = this.first!.next;
      this.recorded--;
    }
    return {
      sibling: undefined,
      refund: () => {
        start.cost = start.count = 0;
        this.configure(this.windows);
      },
      // Dated from then, so the limit holds wherever in the function its request was sent.
      called: at => void (start.at = at),
    };
  }
}
