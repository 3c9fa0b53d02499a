// Limits that hold together: a scheduler's, or one key's.
// Invariants: a limit is asked only when those before it allow the start; and while they hold back
// a task until a known time, a timer is set for it.

import type {Timer} from '../../host/timer-queue.js';
import type {Cost, Key} from '../types.js';
import type {Aside, Limit, Permit, Trial} from './limit.js';

/** The engine's timers. It tries to start tasks after any of them has fired. */
interface Timers {
  now(): number;
  renew(): void;
  set(at: number, callback: () => void): Timer<unknown>;
  cancel(timer: Timer<unknown> | undefined): void;
}

/** What the limits ask of the engine. */
export interface LimiterHost {
  readonly timers: Timers;
  advanceSoon(): void;
  /** Has the tasks looked at again that were held back by `owner`. */
  unpark(owner: object): void;
  /** Whether a task that has been accepted waits for the key or holds it. */
  isInUse(key: Key): boolean;
  /** The most attempts that can run, of this key if one is given. */
  concurrency(key?: Key): number;
  waiting(): number;
}

export class LimitGroup {
  /** A pause is never shortened. */
  pausedUntil = -Infinity;
  private readonly limits: Limit[] = [];
  private timer: Timer<unknown> | undefined = undefined;

  constructor(
    private readonly timers: Timers,
    private readonly onTimer?: () => void,
  ) {}

  /** It is asked before those that were added earlier. */
  add(limit: Limit): void {
    this.limits.unshift(limit);
  }

  pauseFor(ms: number): void {
    this.pausedUntil = Math.max(this.pausedUntil, this.timers.now() + ms);
    for (const limit of this.limits) limit.paused?.(ms);
  }

  refusal(cost: Cost): unknown {
    let refusal: unknown;
    for (const limit of this.limits) refusal ??= limit.refusal?.(cost);
    return refusal;
  }

  /** Whether a task of this cost may start now. If not, the engine is woken when it might. */
  allows(cost: Cost, time: number): boolean {
    let until = this.pausedUntil > time ? this.pausedUntil : undefined;
    for (const limit of this.limits) until ??= limit.blockedUntil(cost, time);
    if (until === undefined) return true;
    if (this.timer !== undefined && this.timer.at <= until) {
      this.timers.renew();
    } else {
      this.timers.cancel(this.timer);
      this.timer = this.timers.set(until, () => {
        this.timer = undefined;
        this.onTimer?.();
      });
    }
    return false;
  }

  /** Returns the attempt's permits, chained in front of those that it has already. */
  charge(cost: Cost, time: number, trial: Trial | undefined, permits?: Permit): Permit | undefined {
    for (const limit of this.limits) {
      const permit = limit.charge?.(cost, time, trial);
      if (permit === undefined) continue;
      permit.sibling = permits;
      permits = permit;
    }
    return permits;
  }

  forgottenAt(): number {
    return Math.max(
      this.pausedUntil,
      ...this.limits.map(limit => limit.forgottenAt?.() ?? -Infinity),
    );
  }

  /** No task waits any more, so no timer is needed. */
  rest(): void {
    this.timers.cancel(this.timer);
    this.timer = undefined;
    for (const limit of this.limits) limit.rest?.();
  }
}

/** Tasks that this holds back are parked on its account, and its timer unparks them. */
export function createAside(engine: LimiterHost, opensAt: (time: number) => number): Aside {
  const group = new LimitGroup(engine.timers, () => aside.reopen());
  group.add({blockedUntil: (_, time) => (opensAt(time) > time ? opensAt(time) : undefined)});
  let hasTasks = false;
  const aside: Aside = {
    holdsBack: () => !group.allows(1, engine.timers.now()) && (hasTasks = true),
    reopen() {
      if (!hasTasks) return;
      hasTasks = false;
      group.rest();
      engine.unpark(aside);
    },
  };
  return aside;
}
