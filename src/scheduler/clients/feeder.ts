// The client behind stream stages and `map`: it submits one task per value, a bounded number at a
// time, and reports through callbacks, so a value costs no promise of its own.

import {QueueClosedError, TaskAbortedError} from '../../errors/index.js';
import {captureContext} from '../../host/async-context.js';
import {optional} from '../../support/check.js';
import {Engine} from '../engine/engine.js';
import {readPolicy} from '../engine/policy.js';
import {
  checkKey,
  type Client,
  createTask,
  type Outcome,
  type Task,
  TaskDetails,
} from '../engine/task.js';
import {checkCost} from '../limits/cost.js';
import type {AttemptContext} from '../types.js';
import type {CheckedWork} from '../work-options.js';

/** The size of a queue's buffer, and how far a feeder looks ahead of the values that run. */
export const BUFFER = 16;

export interface FeederOwner<T> {
  call(value: T, index: number, context: AttemptContext): unknown;
  /** Must not call user code. */
  succeeded(result: unknown, index: number, value: T): void;
  /** `fatal` when it is the scheduler that has given up, so that skipping the value is no use. */
  failed(error: unknown, index: number, value: T, fatal: boolean): void;
  /** There may be room for more, or nothing left open. */
  refill(): void;
  /** Whether `next` has a value to give at once. Neither may call user code. */
  hasNext(): boolean;
  next(): T;
}

export class Feeder<T> implements Client {
  running = 0;
  /** Values submitted and not yet reported. */
  open = 0;
  /** Values submitted; the index of the next. */
  count = 0;
  readonly engine: Engine;
  readonly asyncContext = captureContext();
  private concurrency: number | undefined;
  private readonly lookahead: number;
  /** The open tasks that may be somewhere other than in a slot. */
  private readonly queued = new Set<Task>();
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
    this.concurrency = work.concurrency;
    this.lookahead = work.key ? BUFFER : 0;
  }

  get limit(): number {
    if (this.concurrency !== undefined) return this.concurrency;
    return this.engine.concurrency === Infinity ? this.fallback : this.engine.concurrency;
  }

  get hasRoom(): boolean {
    const {limit} = this;
    // Without a limit, a paused or rate-limited scheduler would otherwise be handed every value.
    if (
      this.awaitingRoom !== undefined ||
      (limit === Infinity && this.open - this.running >= BUFFER)
    ) {
      this.stalled = true;
      return false;
    }
    return this.open < limit + this.lookahead;
  }

  setConcurrency(concurrency: number): void {
    this.concurrency = concurrency;
    this.engine.clientLimitChanged(this);
  }

  /** To be called in `asyncContext`. */
  submit(value: T): void {
    const index = this.count++;
    if (this.clearedBy !== undefined) return this.owner.failed(this.clearedBy, index, value, true);
    let details: TaskDetails | undefined;
    try {
      details = this.detailsFor(value);
    } catch (error) {
      return this.owner.failed(error, index, value, false);
    }
    if (this.stopped) return;
    const task = createTask(this, value, index, this.work.priority, details);
    task.asyncContext = this.asyncContext;
    this.open++;
    this.engine.countWork();
    this.engine.submit(task, true);
    if (task.state === 'settled' || (task.state === 'running' && !details?.policy?.retries)) return;
    if (task.state === 'awaitingRoom') this.awaitingRoom = task;
    this.queued.add(task);
    // A listener may have stopped this feeder before the task was on record.
    if (this.stopped) this.stop(undefined);
  }

  /** Drops the values that wait, and aborts the signals of the callbacks that run. */
  stop(cause: unknown): void {
    this.stopped = true;
    if (this.open === 0) return;
    const error = new TaskAbortedError('The work was stopped', {cause});
    const inSlots = this.engine.runningTasks().filter(task => task.client === this);
    this.engine.atomically(() => {
      for (const task of [...inSlots, ...this.queued]) this.engine.interrupt(task, error);
    });
  }

  run(task: Task<T, number>, context: AttemptContext): unknown {
    if (this.stalled) this.refillSoon();
    return this.owner.call(task.input, task.tag, context);
  }

  settled(task: Task<T, number>, outcome: Outcome, value: unknown): void {
    if (this.awaitingRoom === task) this.awaitingRoom = undefined;
    if (this.queued.size > 0) this.queued.delete(task);
    if (outcome === 'succeeded') {
      this.open--;
      this.owner.succeeded(value, task.tag, task.input);
    } else {
      const closed = outcome === 'refused' && value instanceof QueueClosedError;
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
    if (this.engine.defaults !== undefined || this.clearedBy !== undefined) return false;
    const {limit} = this;
    if (this.running > limit || this.open >= limit || !this.owner.hasNext()) return false;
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
    const {key, cost, policy} = this.work;
    const {defaults} = this.engine;
    if (!key && !cost && !policy && !defaults) return undefined;
    return new TaskDetails(
      policy && defaults ? readPolicy(policy, defaults) : (policy ?? defaults),
      optional(checkKey, 'key()', key?.(value)),
      optional(checkCost, 'cost()', cost?.(value)) ?? 1,
    );
  }
}
