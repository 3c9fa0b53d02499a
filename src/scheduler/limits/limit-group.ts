// Limits that hold together: a scheduler's, or one key's.
// Invariants: a limit is asked only when those before it allow the start; and while they hold back
// a task until a known time, a timer is set for it.

import type {Timer} from '../../host/timer-queue.js';
import {costOf, isRetry, type Task} from '../engine/task.js';
import type {Cost, Key} from '../types.js';
import type {Learner, PaceFactory} from './learner.js';
import {longest} from './limit.js';
import type {Limit, LimitHost, Obstacle, Part, Permit, Trial} from './limit.js';

/** More than a pace has in use at once. */
const MOST_PARTS = 100;

/** A hold that begins again within this time of a start has only let a task through. */
const BREAK_MS = 100;

const BY_USER = {reason: 'paused', cause: 'pauseFor() was called'};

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
  private pause: Obstacle | undefined = undefined;
  /** When it began to hold tasks back, and when it last let one go after that. */
  private heldSince: number | undefined = undefined;
  private openedAt = -Infinity;
  private readonly limits: Limit[] = [];
  private timer: Timer<unknown> | undefined = undefined;

  constructor(
    private readonly timers: Timers,
    private readonly onTimer?: () => void,
  ) {}

  /** It is asked before those that were added earlier. */
  add<L extends Limit>(limit: L): L {
    this.limits.unshift(limit);
    return limit;
  }

  addPace({create, createListener}: PaceFactory, host: LimitHost): Learner {
    if (createListener) this.add(createListener(host));
    return this.add(create(host));
  }

  pauseFor(ms: number, why: Omit<Obstacle, 'until'> = BY_USER): void {
    const time = this.timers.now();
    const since = why.since ?? (this.pausedUntil > time ? this.pause!.since : time);
    this.pausedUntil = Math.max(this.pausedUntil, time + ms);
    if (this.pausedUntil === time + ms) this.pause = {...why, since, until: this.pausedUntil};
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
    if (until === undefined) return ((this.openedAt = Math.min(this.openedAt, time)), true);
    if (time > this.openedAt + BREAK_MS) this.heldSince = time;
    this.openedAt = Infinity;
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

  holdOf(cost: Cost, time: number): Obstacle | undefined {
    const pause = this.pausedUntil > time ? this.pause : undefined;
    const hold = longest(pause, ...this.limits.map(limit => limit.holdOf?.(cost, time)));
    return hold && {...hold, since: hold.since ?? this.heldSince};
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
    if (this.openedAt === Infinity) this.openedAt = this.timers.now();
    this.timers.cancel(this.timer);
    this.timer = undefined;
    for (const limit of this.limits) limit.rest?.();
  }
}

const outranks = (a: Task, b: Task): boolean =>
  a.priority > b.priority || (a.priority === b.priority && isRetry(a) && !isRetry(b));

/** Limits that only some tasks meet. Those that it holds back are parked on its account, and others pass them. */
export class SideGroup extends LimitGroup {
  /** The best of its waiting tasks, if that was found blocked. The others do not overtake it. */
  private blocker: Task | undefined = undefined;

  /** With `isPart` it holds only some of a key's tasks. */
  constructor(
    protected readonly engine: LimiterHost,
    readonly isPart = false,
  ) {
    super(engine.timers, () => this.reopen());
  }

  /** If it does, its tasks are unparked when that may have changed. */
  holdsBack(task: Task): boolean {
    const {blocker} = this;
    if (blocker !== undefined && blocker !== task && !outranks(task, blocker)) return true;
    if (this.allows(costOf(task), this.engine.timers.now())) return false;
    if (task.state === 'waiting') this.blocker = task;
    return true;
  }

  reopen(): void {
    this.blocker = undefined;
    this.rest();
    this.engine.unpark(this);
  }
}

/** A group for each part of a pace that tasks have met. */
export class Parts {
  private readonly groups = new Map<string, SideGroup>();

  constructor(private readonly engine: LimiterHost) {}

  groupOf(part: Part): SideGroup {
    let group = this.groups.get(part.name);
    if (group !== undefined) return group;
    // The tasks of one that is dropped find a new group when they are looked at again.
    if (this.groups.size >= MOST_PARTS) {
      this.reopen();
      this.groups.clear();
    }
    this.groups.set(part.name, (group = new SideGroup(this.engine, true)));
    group.add(part);
    return group;
  }

  reopen(): void {
    for (const group of this.groups.values()) group.reopen();
  }
}
