// p-queue's default rate limit, as a meter for the engine. While tasks wait, windows follow each
// other without a gap; once none waits, the current window runs out and the next start opens a
// new one.

import {now} from '../scheduler/clock.js';
import {Deadline} from '../scheduler/deadline.js';
import type {Meter} from '../scheduler/rate.js';

/** A meter with an alarm of its own: it blocks until `Infinity`, and calls back when it opens. */
export interface Window extends Meter {
  readonly isSpent: boolean;
  /** No task waits, and if `idle` none runs either. */
  rest(idle: boolean): void;
}

export class FixedWindows implements Window {
  private count = 0;
  private endsAt = -Infinity;
  /** Set while windows follow each other, or a waiting task needs the end of this one. */
  private readonly deadline = new Deadline(() => this.turn());
  private chained = false;

  /**
   * With `carryOver` a new window starts with the running tasks counted; `opened` hears of each.
   */
  constructor(
    private readonly cap: number,
    private readonly interval: number,
    private readonly carryOver: boolean,
    private readonly running: () => number,
    private readonly opened: () => void,
  ) {}

  get isSpent(): boolean {
    return this.count >= this.cap;
  }

  refusal(): undefined {
    return undefined;
  }

  blockedUntil(): number | undefined {
    if (!this.chained) {
      if (this.endsAt < now()) this.count = this.carryOver ? this.running() : 0;
      else if (!this.deadline.isSet) this.deadline.set(this.endsAt);
    }
    return this.isSpent ? Infinity : undefined;
  }

  charge(): void {
    this.count++;
    if (!this.chained && this.endsAt < now()) this.open();
  }

  called(): void {}

  refund(): void {
    this.count = Math.max(0, this.count - 1);
  }

  rest(idle: boolean): void {
    if (!this.chained && !idle) return;
    this.chained = false;
    this.deadline.clear();
  }

  private open(): void {
    this.chained = true;
    this.endsAt = now() + this.interval;
    this.deadline.set(this.endsAt);
  }

  private turn(): void {
    const {chained} = this;
    const unused = chained && this.count === 0 && this.running() === 0;
    this.count = this.carryOver ? this.running() : 0;
    if (unused) this.chained = false;
    else this.open();
    this.opened();
    // A window that was waited for starts a chain even if its tasks have emptied the queue.
    if (!chained && !this.chained && this.running() > 0) this.open();
  }
}
