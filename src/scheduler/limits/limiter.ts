// What the engine asks before a start, and tells after it. An engine without limits has no limiter.
// Invariant: a start is charged to the scheduler's limits and to its key's at the same moment.

import {costOf, isRetry, keyOf, type Task} from '../engine/task.js';
import type {Key} from '../types.js';
import {KeyLimits, type KeyOptions, type KeyState} from './key-limits.js';
import {type Learner, type PaceFactory, type PaceReport, slowest} from './learner.js';
import {type LimiterHost, LimitGroup, Parts, type SideGroup} from './limit-group.js';
import {longest} from './limit.js';
import type {Ending, Limit, LimitFactory, LimitHost, Obstacle, Permit} from './limit.js';

export interface LimitOptions {
  readonly keyRateLimit?: KeyOptions['rateLimit'];
  readonly pace?: PaceFactory | undefined;
  readonly budget?: LimitFactory | undefined;
}

export class Limiter implements LimitHost {
  private readonly overall: LimitGroup;
  private keys: KeyLimits | undefined = undefined;
  private readonly pace: Learner | undefined = undefined;
  parts: Parts | undefined = undefined;
  /** When a start was last allowed. */
  time = NaN;

  constructor(
    private readonly engine: LimiterHost,
    private readonly options: LimitOptions = {},
  ) {
    const {keyRateLimit: rateLimit, pace, budget} = options;
    this.overall = new LimitGroup(engine.timers);
    // The budget is asked last, and so only for starts that could be made.
    if (budget !== undefined) this.overall.add(budget.create(this));
    if (pace?.perKey === false) this.pace = this.overall.addPace(pace, this);
    if (rateLimit || pace?.perKey) {
      this.keys = new KeyLimits(engine, {rateLimit, pace: pace?.perKey ? pace : undefined});
    }
  }

  add<L extends Limit>(create: (host: LimitHost) => L): L {
    return this.overall.add(create(this));
  }

  now(): number {
    return this.engine.timers.now();
  }

  wake(): void {
    this.parts?.reopen();
    this.engine.advanceSoon();
  }

  concurrency(): number {
    return this.engine.concurrency();
  }

  waiting(): number {
    return this.engine.waiting();
  }

  pauseFor(ms: number, why?: Omit<Obstacle, 'until'>): void {
    this.overall.pauseFor(ms, why);
  }

  pauseKeyFor(ms: number, key: Key): void {
    (this.keys ??= new KeyLimits(this.engine, {})).pauseFor(ms, key);
  }

  get isPaused(): boolean {
    return this.overall.pausedUntil > this.now();
  }

  describePace(): PaceReport | undefined {
    const {pace} = this.options;
    const ofKeys = pace?.perKey ? this.keys!.describePaces(this.now()) : [];
    if (ofKeys.length > 0) return slowest(ofKeys);
    // Without a key it shows how the next would begin.
    return (this.pace ?? pace?.create(this))?.describe(this.now(), null);
  }

  /** The first thing to be asked about a task. */
  refusal(task: Task): {error: unknown} | undefined {
    const cost = costOf(task);
    try {
      const error = this.overall.refusal(cost) ?? this.keys?.use(keyOf(task))?.refusal(cost);
      return error === undefined ? undefined : {error};
    } catch (error) {
      return {error};
    }
  }

  /** What holds this task back and lets others pass: the limits of its key, or a part of the pace. */
  heldBackBy(task: Task): SideGroup | undefined {
    const state = this.keys?.find(keyOf(task));
    const side = this.partOf(task, state);
    if (side?.holdsBack(task)) return side;
    if (!state?.holdsBack(task)) return undefined;
    // Retries that went back and forth between the two would all be moved at every start.
    return side && !this.pace && isRetry(task) ? side : state;
  }

  private partOf({details}: Task, state: KeyState | undefined): SideGroup | undefined {
    const part = details && (this.pace ?? state?.pace)?.partFor(details);
    return part && ((this.pace ? this : state!).parts ??= new Parts(this.engine)).groupOf(part);
  }

  /** What holds the task now, or would if it were due: with all others, and apart from them. */
  holdsOf(task: Task): {shared?: Obstacle; own?: Obstacle; key?: Key} {
    const [cost, time, state] = [costOf(task), this.now(), this.keys?.find(keyOf(task))];
    const shared = this.overall.holdOf(cost, time);
    const ofPart = this.partOf(task, state)?.holdOf(cost, time);
    // Tasks of any key wait together for a part of the scheduler's own pace.
    if (ofPart && this.pace) return {shared, own: ofPart};
    return {shared, own: longest(state?.holdOf(cost, time), ofPart), key: keyOf(task)};
  }

  /** Whether the scheduler's own limits let it start now. If not, the engine is woken when they might. */
  allows(task: Task): boolean {
    return this.overall.allows(costOf(task), (this.time = this.now()));
  }

  /** Comes straight after `allows`. */
  charge(task: Task): Permit | undefined {
    const cost = costOf(task);
    const permits = this.overall.charge(cost, this.time, task.details);
    const state = this.keys?.find(keyOf(task));
    if (state === undefined) return permits;
    state.reopen();
    return state.charge(cost, this.time, task.details, permits);
  }

  refund(task: Task, permits: Permit | undefined): void {
    for (let permit = permits; permit; permit = permit.sibling) permit.refund?.();
    this.changed(task);
  }

  called(permits: Permit | undefined): void {
    for (let permit = permits; permit; permit = permit.sibling) permit.called?.(this.now());
  }

  /** Returns the least delay before a retry. May call user code, and throw what that throws. */
  ended(permits: Permit, ending: Ending, error: unknown): number {
    let delay = 0;
    for (let permit: Permit | undefined = permits; permit; permit = permit.sibling) {
      delay = permit.ended?.(ending, error, this.now()) ?? delay;
    }
    return delay;
  }

  /** The task has moved or ended, or an attempt of it has. */
  changed(task: Task): void {
    this.parts?.reopen();
    this.keys?.changed(keyOf(task));
  }

  rest(): void {
    this.overall.rest();
  }
}
