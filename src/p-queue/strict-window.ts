// p-queue's `strict` limit: the engine's sliding window, with the alarm kept as p-queue keeps it,
// since its `rateLimitCleared` and `empty` events come when that rings.

import {type Alarm, Alarms} from '../scheduler/alarms.js';
import {SlidingWindows} from '../scheduler/rate.js';
import type {Window} from './fixed-window.js';

export class StrictWindow extends SlidingWindows implements Window {
  private alarm: Alarm<void> | undefined = undefined;
  private readonly alarms = new Alarms<void>(due => {
    if ([...due].length === 0) return;
    this.alarm = undefined;
    this.opened();
  });

  constructor(
    cap: number,
    interval: number,
    private readonly opened: () => void,
  ) {
    super();
    this.configure([{limit: Math.ceil(cap), interval}]);
  }

  get isSpent(): boolean {
    return super.blockedUntil(1) !== undefined;
  }

  override blockedUntil(): number | undefined {
    const until = super.blockedUntil(1);
    if (until === undefined) return undefined;
    this.alarm ??= this.alarms.set(until, undefined);
    return Infinity;
  }

  rest(idle: boolean): void {
    if (!idle) return;
    this.alarms.cancel(this.alarm);
    this.alarm = undefined;
  }
}
