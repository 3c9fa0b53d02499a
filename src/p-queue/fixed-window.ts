// p-queue's default rate limit, as a limit for the engine. While tasks wait, windows follow each
// other without a gap; once none waits, the current window runs out and the next start opens a
// new one.

import {SingleTimer} from '../host/single-timer.js';
import type {Limit} from '../scheduler/index.js';

/** A limit with a timer of its own: it blocks until `Infinity`, and calls back when it opens. */
export interface Window extends Limit {
  readonly isSpent: boolean;
  blockedUntil(): number | undefined;
  /** Undoes the charge for the job that is being started. */
  refund(): void;
  /** No task waits, and if `idle` none runs either. */
  drained(idle: boolean): void;
}

export class FixedWindows implements Window {
  private count = 0;
  private endsAt = -Infinity;
  /** Set while windows follow each other, or a waiting task needs the end of this one. */
  private readonly timer = new SingleTimer(() => this.turn());
  private chained = false;

  /** With `carryOver` a new window starts with the running tasks counted; `opened` hears of each. */
  constructor(
    private readonly cap: number,
    private readonly interval: number,
    private readonly carryOver: boolean,
    private readonly queue: {readonly pending: number; readonly isPaused: boolean},
    private readonly opened: () => void,
    private readonly isTen: boolean,
  ) {}

  get isSpent(): boolean {
    return (this.isTen && this.isOver ? this.carried : this.count) >= this.cap;
  }

  private get carried(): number {
    return this.carryOver ? this.queue.pending : 0;
  }

  /** The last window has run out, and no other has opened. */
  private get isOver(): boolean {
    if (this.chained) return false;
    return this.isTen ? this.endsAt <= this.timer.now() : this.endsAt < this.timer.now();
  }

  blockedUntil(): number | undefined {
    this.timer.renew();
    if (this.isOver) this.count = this.carried;
    else if (!this.chained && !this.timer.isSet) this.timer.set(this.endsAt);
    return this.isSpent ? Infinity : undefined;
  }

  charge(): undefined {
    this.count++;
    if (this.isOver) this.open();
  }

  refund(): void {
    this.count = Math.max(0, this.count - 1);
  }

  drained(idle: boolean): void {
    if (!this.chained && !idle) return;
    this.chained = false;
    this.timer.clear();
  }

  private open(): void {
    this.chained = true;
    this.endsAt = this.timer.now() + this.interval;
    this.timer.set(this.endsAt);
  }

  private turn(): void {
    const {chained, queue} = this;
    const rests = (): boolean => this.isTen && queue.isPaused;
    const unused = chained ? this.count === 0 && queue.pending === 0 : rests();
    this.count = this.carried;
    if (unused) this.chained = false;
    else this.open();
    this.opened();
    // A window that was waited for starts a chain even if its tasks have emptied the queue.
    if (!chained && !this.chained && queue.pending > 0 && !rests()) this.open();
  }
}
