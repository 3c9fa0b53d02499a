// The limits that depend on time: the rate limit and `pauseFor`. An engine that has used neither
// has no throttle.

import type {Alarm, Alarms} from './alarms.js';
import {now} from './clock.js';
import type {Meter} from './rate.js';
import type {Task} from './task.js';

export type Wake = () => void;

export class Throttle {
  meter: Meter | undefined = undefined;
  private pausedUntil: number | undefined = undefined;
  private alarm: Alarm<unknown> | undefined = undefined;

  /** The engine tries to start tasks after any of its `alarms` has rung. */
  constructor(private readonly alarms: Alarms<Task | Wake>) {}

  get isPaused(): boolean {
    if (this.pausedUntil !== undefined && this.pausedUntil <= now()) this.pausedUntil = undefined;
    return this.pausedUntil !== undefined;
  }

  pauseFor(ms: number): void {
    this.pausedUntil = Math.max(this.pausedUntil ?? -Infinity, now() + ms);
  }

  /** Whether a task of this cost may start now. If not, an alarm rings when it might. */
  allows(cost: number): boolean {
    const until = this.isPaused ? this.pausedUntil : this.meter?.blockedUntil(cost);
    if (until === undefined) return true;
    if (this.alarm === undefined || until < this.alarm.rank) {
      this.rest();
      this.alarm = this.alarms.set(until, this.wake);
    }
    return false;
  }

  /** Nothing waits any more, so no timer is needed. */
  rest(): void {
    this.alarms.cancel(this.alarm);
    this.alarm = undefined;
  }

  private readonly wake = (): void => {
    this.alarm = undefined;
  };
}
