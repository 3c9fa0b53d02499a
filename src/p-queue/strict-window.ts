// p-queue's `strict` limit: the engine's sliding window, with the alarm kept as p-queue keeps it,
// since its `rateLimitCleared` and `empty` events come when that rings.

import {Deadline} from '../scheduler/deadline.js';
import {SlidingWindows} from '../scheduler/rate.js';
import type {Window} from './fixed-window.js';

export class StrictWindow extends SlidingWindows implements Window {
  private readonly deadline: Deadline;

  constructor(cap: number, interval: number, opened: () => void) {
    super();
    this.deadline = new Deadline(opened);
    this.configure([{limit: Math.ceil(cap), interval}]);
  }

  get isSpent(): boolean {
    return super.blockedUntil(1) !== undefined;
  }

  override blockedUntil(): number | undefined {
    const until = super.blockedUntil(1);
    if (until === undefined) return undefined;
    if (!this.deadline.isSet) this.deadline.set(until);
    return Infinity;
  }

  rest(idle: boolean): void {
    if (idle) this.deadline.clear();
  }
}
