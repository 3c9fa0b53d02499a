// The client behind stream stages and `map`: it submits one task per value, a bounded number at a
// time, and reports through callbacks, so a value costs no promise of its own.

import {QueueClosedError, TaskAbortedError} from '../../errors/index.js';
import {captureContext} from '../../host/async-context.js';
import {optional} from '../../support/check.js';
import {Engine} from '../engine/engine.js';
import {type Policy, readPolicy} from '../engine/policy.js';
import {
  checkKey,
  type Client,
  createTask,
  type Outcome,
  type Task,
  TaskDetails,
} from '../engine/task.js';
import {checkCost} from '../limits/cost.js';
import type {AttemptContext, Key} from '../types.js';
import type {CheckedWork} from '../work-options.js';
import {Journaling} from './journaling.js';
import {Lookahead} from './lookahead.js';

/** The size of a queue's buffer, and how many tasks a keyed feeder has in the engine beyond its limit. */
export const BUFFER = 16;

export interface FeederOwner<T> {
  call(value: T, index: number, context: AttemptContext): unknown;
  /** What of a result it needs, for the journal. Throws if the result is of no use. */
  keep(result: unknown): unknown;
  /** Must not call user code. */
  succeeded(result: unknown, index: number, value: T): void;
  /** `fatal` when it is the scheduler that has given up, so that skipping the value is no use. */
  failed(error: unknown, index: number, value: T, fatal: boolean): void;
  /** There may be room for more, or nothing left open. */
  refill(): void;
  /** Whether `next` has a value to give at once. Neither may call user code. */
  hasNext(): boolean;
  next(): T;
  /** Whether there is room for more results. If not, `dispatch` is called once there is. */
  mayStart(): boolean;
  /** How many values beyond its limit a keyed feeder may hold. */
  lookahead(): number;
}

export class Feeder<T> implements Client {
  running = 0;
  /** Values taken on and not yet reported. */
  open = 0;
  /** Values submitted; the index of the next. */
  count = 0;
  readonly name: string | undefined;
  readonly engine: Engine;
  readonly journaling: Journaling | undefined;
  readonly asyncContext = captureContext();
  private concurrency: number | undefined;
  /** Set once it looks further ahead than a buffer. */
  private ahead: Lookahead | undefined = undefined;
  /** The open tasks that may be somewhere other than in a slot. */
  private queued: Set<Task> | undefined = undefined;
  /** The work's policy with the scheduler's defaults, and the defaults that it was made from. */
  private policy: Policy | undefined;
  private defaults: Policy | undefined = undefined;
  private awaitingRoom: Task | undefined = undefined;
  /** `hasRoom` was false for a reason that a start, and not only an end, takes away. */
  private stalled = false;
  private stopped = false;
  private clearedBy: Error | undefined = undefined;
  private readonly failures: Parameters<FeederOwner<T>['failed']>[] = [];

  /** `fallback` is the concurrency when neither the options nor the scheduler give one. */
  constructor(
    private readonly owner: FeederOwner<T>,
    private readonly work: CheckedWork<T>,
    private readonly fallback: number,
  ) {
    this.engine = work.engine ?? new Engine();
    this.journaling =
      work.recorder &&
      new Journaling(
        work.recorder,
        () => this.refillSoon(),
        (task, error) => this.engine.drop(task, 'refused', error),
      );
    this.policy = work.policy;
    this.name = work.name;
    this.concurrency = work.concurrency;
  }

  get limit(): number {
    if (this.concurrency !== undefined) return this.concurrency;
    return this.engine.concurrency === Infinity ? this.fallback : this.engine.concurrency;
  }

  /** The open values that are in the engine. */
  get submitted(): number {
    return this.open - (this.ahead?.size ?? 0);
  }

  get hasReadAhead(): boolean {
    return this.ahead !== undefined;
  }

  get hasRoom(): boolean {
    const {limit, open} = this;
    if (this.journaling?.slice.spent) return false;
    const lookahead = this.work.key ? this.owner.lookahead() : 0;
    if (lookahead > BUFFER || this.ahead !== undefined) {
      // Without a limit it is the running callbacks that it is ahead of.
      this.stalled ||= limit === Infinity;
      return open < (limit === Infinity ? this.running : limit) + lookahead;
    }
    return this.engineHasRoom(lookahead);
  }

  /** It could run more callbacks if it had values of other keys. */
  get hasIdleSlots(): boolean {
    return (
      this.running < this.limit && this.awaitingRoom === undefined && this.engine.hasIdleSlot()
    );
  }

  private engineHasRoom(spare: number): boolean {
    const {limit, submitted} = this;
    // Without a limit, a paused or rate-limited scheduler would otherwise be handed every value.
    if (
      this.awaitingRoom !== undefined ||
      (limit === Infinity && submitted - this.running >= BUFFER)
    ) {
      this.stalled = true;
      return false;
    }
    return submitted < limit + spare;
  }

  setConcurrency(concurrency: number): void {
    this.concurrency = concurrency;
    this.engine.clientLimitChanged(this);
  }

  /** To be called in `asyncContext`. `id` saves asking for it again. */
  submit(value: T, id?: Key): void {
    const index = this.count++;
    if (this.clearedBy !== undefined) return this.owner.failed(this.clearedBy, index, value, true);
    let details: TaskDetails | undefined;
    try {
      id ??= this.work.id?.call(undefined, value);
      if (this.journaling !== undefined && this.replay(value, index, id)) return;
      details = this.detailsFor(value);
      if (this.work.id) details!.id = checkKey('id()', id);
    } catch (error) {
      return this.owner.failed(error, index, value, false);
    }
    if (this.stopped) return;
    const task = createTask(this, value, index, this.work.priority, details);
    task.asyncContext = this.asyncContext;
    this.engine.countWork();
    if (this.ahead === undefined && this.work.key && this.owner.lookahead() > BUFFER)
      this.lookAhead();
    this.open++;
    if (this.ahead === undefined) return this.send(task);
    this.ahead.add(task);
    this.dispatch();
  }

  /** Submits what has been read ahead, as far as it can start soon. To be called in `asyncContext`. */
  dispatch(): void {
    const {ahead} = this;
    while (ahead?.hasReady && this.owner.mayStart()) {
      // Tasks that wait for their key's own limits must not use up the room of other keys.
      if (!this.engineHasRoom(BUFFER) && !this.hasIdleSlots) {
        this.stalled = true;
        return;
      }
      const task = ahead.take();
      if (this.clearedBy === undefined) this.send(task);
      else this.engine.drop(task, 'aborted', this.clearedBy);
    }
  }

  /** Returns whether the value has been dealt with. */
  private replay(value: T, index: number, id: unknown): boolean {
    try {
      const record = this.journaling!.replay(id);
      if (record === undefined) return false;
      this.owner.succeeded(record.result, index, value);
    } catch (error) {
      this.owner.failed(error, index, value, true);
    }
    return true;
  }

  private lookAhead(): void {
    const {engine} = this;
    const ahead = (this.ahead = new Lookahead(key =>
      key === undefined ? this.limit : engine.keyConcurrency,
    ));
    // The buffer may have been raised while it was at work.
    if (this.open > 0) for (const task of this.submittedTasks()) ahead.adopt(task);
  }

  private submittedTasks(): Set<Task> {
    const inSlots = this.engine
      .runningTasks()
      .filter(task => task.client === this && task.state !== 'settled');
    return new Set([...inSlots, ...(this.queued ?? [])]);
  }

  private send(task: Task): void {
    this.engine.submit(task, true);
    if (task.state === 'settled' || task.state === 'running') return;
    if (task.state === 'awaitingRoom') this.awaitingRoom = task;
    this.delayed(task);
    // A listener may have stopped this feeder before the task was on record.
    if (this.stopped) this.stop(undefined);
  }

  /** Drops the values that wait, and aborts the signals of the callbacks that run. */
  stop(cause: unknown): void {
    this.stopped = true;
    this.open -= this.ahead?.size ?? 0;
    this.ahead?.clear();
    if (this.open === 0) return;
    const error = new TaskAbortedError('The work was stopped', {cause});
    this.engine.atomically(() => {
      for (const task of this.submittedTasks()) this.engine.interrupt(task, error);
    });
  }

  run(task: Task<T, number>, context: AttemptContext): unknown {
    if (this.stalled) this.refillSoon();
    const {owner, journaling} = this;
    if (journaling === undefined) return owner.call(task.input, task.tag, context);
    return journaling.attempt(
      task,
      task.details!.id!,
      () => owner.call(task.input, task.tag, context),
      result => owner.keep(result),
    );
  }

  settled(task: Task<T, number>, outcome: Outcome, value: unknown): void {
    if (this.awaitingRoom === task) this.awaitingRoom = undefined;
    if (this.queued?.size) this.queued.delete(task);
    if (task.details !== undefined) {
      this.ahead?.settled(task);
      this.journaling?.settled(task);
    }
    if (outcome === 'succeeded') {
      this.open--;
      this.owner.succeeded(value, task.tag, task.input);
    } else {
      const closed =
        outcome === 'refused' &&
        (value instanceof QueueClosedError || value === this.journaling?.failure);
      this.failures.push([value, task.tag, task.input, closed || outcome === 'aborted']);
    }
  }

  refill(): void {
    while (this.failures.length > 0) {
      const failure = this.failures.shift()!;
      if (!this.stopped) this.owner.failed(...failure);
      this.open--;
    }
    this.owner.refill();
  }

  reuse(task: Task<T, number>): boolean {
    const {details} = task;
    if (this.engine.defaults !== this.defaults || this.clearedBy !== undefined) return false;
    if (details?.policy !== this.policy || (details !== undefined && this.work.asksOfValues))
      return false;
    const {limit} = this;
    if (this.running > limit || this.open >= limit || !this.owner.hasNext()) return false;
    if (details !== undefined) details.attempt = 1;
    task.tag = this.count++;
    this.open++;
    try {
      task.input = this.owner.next();
      return true;
    } catch (error) {
      // Even an array can throw, from a getter or a proxy.
      this.failures.push([error, task.tag, task.input, true]);
      return false;
    }
  }

  concurrencyChanged(): void {
    this.refillSoon();
  }

  delayed(task: Task): void {
    (this.queued ??= new Set()).add(task);
  }

  admitted(): void {
    this.awaitingRoom = undefined;
    this.refillSoon();
  }

  cleared(task: Task, error: Error): void {
    this.clearedBy = error;
    if (task.state === 'awaitingRoom') this.engine.drop(task, 'aborted', error);
  }

  private refillSoon(): void {
    this.stalled = false;
    void Promise.resolve().then(() => this.engine.atomically(() => this.owner.refill()));
  }

  private detailsFor(value: T): TaskDetails | undefined {
    const {key, cost, policy, asksOfValues} = this.work;
    const {defaults} = this.engine;
    if (defaults !== this.defaults) {
      this.defaults = defaults;
      this.policy = readPolicy(policy ?? {}, defaults);
    }
    if (!asksOfValues && this.policy === undefined) return undefined;
    return new TaskDetails(
      this.policy,
      optional(checkKey, 'key()', key?.(value)),
      optional(checkCost, 'cost()', cost?.(value)) ?? 1,
    );
  }
}
