// p-queue's `strict` limit: the engine's sliding window, with the timer kept as p-queue keeps it,
// since its `rateLimitCleared` and `empty` events come when that fires.

import {SingleTimer} from '../host/single-timer.js';
import {type Permit, RateLimits} from '../scheduler/index.js';
import type {Window} from './fixed-window.js';

export class StrictWindow implements Window {
  private readonly window: RateLimits;
  private readonly timer: SingleTimer;
  private latest: Permit | undefined = undefined;

  constructor(cap: number, interval: number, opened: () => void) {
    this.timer = new SingleTimer(opened);
    this.window = new RateLimits({now: () => this.timer.now(), wake: opened});
    this.window.configure([{limit: Math.ceil(cap), interval}]);
  }

  get isSpent(): boolean {
    return this.window.blockedUntil(1, this.timer.now()) !== undefined;
  }

  blockedUntil(): number | undefined {
    const until = this.window.blockedUntil(1, this.timer.now());
    if (until === undefined) return undefined;
    if (this.timer.isSet) this.timer.renew();
    else this.timer.set(until);
    return Infinity;
  }

  charge(): Permit {
    return (this.latest = this.window.charge(1, this.timer.now()));
  }

  refund(): void {
    this.latest!.refund!();
  }

  drained(idle: boolean): void {
    if (idle) this.timer.clear();
  }
}
