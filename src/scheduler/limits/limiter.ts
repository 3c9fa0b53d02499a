// What the engine asks before a start. An engine that has no limits has no limiter.
// Invariant: while a limit holds back the next task until a known time, a timer is set for it.

import {now} from '../../host/clock.js';
import type {Timer} from '../../host/timer-queue.js';
import {LimitGroup} from './limit-group.js';
import type {Cost, Ending, Limit, Permit} from './limit.js';

/** The engine's timers. It tries to start tasks after any of them has fired. */
interface Timers {
  now(): number;
  renew(): void;
  set(at: number, callback: () => void): Timer<unknown>;
  cancel(timer: Timer<unknown> | undefined): void;
}

export class Limiter {
  private readonly overall = new LimitGroup();
  private timer: Timer<unknown> | undefined = undefined;

  constructor(private readonly timers: Timers) {}

  add(limit: Limit): void {
    this.overall.add(limit);
  }

  get isPaused(): boolean {
    return this.overall.pause.blockedUntil(0, this.timers.now()) !== undefined;
  }

  pauseFor(ms: number): void {
    this.overall.pause.extend(this.timers.now() + ms);
  }

  refusal(cost: Cost): unknown {
    return this.overall.refusal(cost);
  }

  blocks(cost: Cost): boolean {
    return this.overall.blockedUntil(cost, this.timers.now()) !== undefined;
  }

  /** Whether a task of this cost may start now. If not, the engine is woken when it might. */
  allows(cost: Cost): boolean {
    const until = this.overall.blockedUntil(cost, this.timers.now());
    if (until === undefined) return true;
    if (this.timer === undefined || until < this.timer.at) {
      this.timers.cancel(this.timer);
      this.timer = this.timers.set(until, this.fired);
    } else {
      this.timers.renew();
    }
    return false;
  }

  charge(cost: Cost): Permit | undefined {
    return this.overall.charge(cost, this.timers.now());
  }

  refund(permits: Permit | undefined): void {
    for (let permit = permits; permit; permit = permit.sibling) permit.refund();
  }

  called(permits: Permit | undefined): void {
    for (let permit = permits; permit; permit = permit.sibling) permit.called?.(this.timers.now());
  }

  ended(permits: Permit | undefined, ending: Ending, error: unknown): void {
    for (let permit = permits; permit; permit = permit.sibling)
      permit.ended?.(ending, error, this.timers.now());
  }

  /** No task waits any more, so no timer is needed. */
  rest(): void {
    this.timers.cancel(this.timer);
    this.timer = undefined;
    this.overall.rest();
  }

  private readonly fired = (): void => {
    this.timer = undefined;
  };
}
