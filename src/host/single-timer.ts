// One timer that can be set, moved and called off, for owners that never need two.

import {type Timer, TimerQueue} from './timer-queue.js';

export class SingleTimer {
  private timer: Timer<void> | undefined = undefined;
  private readonly timers = new TimerQueue<void>(due => {
    if ([...due].length === 0) return;
    this.timer = undefined;
    this.onDue();
  });

  constructor(private readonly onDue: () => void) {}

  get isSet(): boolean {
    return this.timer !== undefined;
  }

  /** The time that `set` goes by. */
  now(): number {
    return this.timers.now();
  }

  /** Somebody new has come to depend on it. */
  renew(): void {
    this.timers.renew();
  }

  /** Replaces the time that was set before, if any. */
  set(at: number): void {
    const previous = this.timer;
    // Set before the old one is cancelled, so that the two can share a host timeout.
    this.timer = this.timers.set(at, undefined);
    this.timers.cancel(previous);
  }

  clear(): void {
    this.timers.cancel(this.timer);
    this.timer = undefined;
  }
}
