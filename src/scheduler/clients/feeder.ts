// The client behind stream stages and `map`. The engine asks it for work, and it answers with as many
// values as its own concurrency has room for. It reports through callbacks, so a value costs no promise.
// Invariant: while it has room, none of its values within reach waits for anything but the engine or a key.

import {QueueClosedError, TaskAbortedError} from '../../errors/index.js';
import {captureContext} from '../../host/async-context.js';
import {PENDING} from '../../host/source-reader.js';
import {optional} from '../../support/check.js';
import type {Lane} from '../../support/priority-line.js';
import type {Attempt} from '../engine/attempt.js';
import type {Engine} from '../engine/engine.js';
import {type Policy, readPolicy} from '../engine/policy.js';
import {
  checkKey,
  createTask,
  isRetry,
  type Outcome,
  type Source,
  type State,
  type Task,
  TaskDetails,
} from '../engine/task.js';
import {checkCost} from '../limits/cost.js';
import type {AttemptContext, Cost, Key} from '../types.js';
import type {CheckedWork} from '../work-options.js';
import {BUFFER, type Entry, Lookahead} from './lookahead.js';
import type {Recorder} from './recorder.js';

export interface FeederOwner<T> {
  /** Whether there is room for more results. If not, it calls `poke` once there is. */
  mayStart(): boolean;
  /** Gives a value if it has one within reach. Unless the feeder `isHungry`, it only looks at that. */
  take(isHungry: boolean): T | typeof PENDING;
  /** Whether `take` would need no user code. */
  readonly hasValue: boolean;
  /** The values that have been looked at are not to start. */
  readonly isPaused?: boolean;
  /** A stage gets back a value that has not started, the latest first. */
  giveBack?(...entry: Entry<T>): void;
  /** The id of the value that it gave last, if it has had to ask for that. */
  readonly takenId?: Key | undefined;
  call(value: T, index: number, context: AttemptContext): unknown;
  /** What of a result it needs, for the journal. Throws if the result is of no use. */
  keep(result: unknown): unknown;
  /** Must not call user code. What it throws is that value's failure. */
  succeeded(result: unknown, index: number, value: T): void;
  /** `fatal` when it is the scheduler that has given up, so that skipping the value is no use. */
  failed(error: unknown, index: number, value: T, fatal: boolean): void;
  /** The feeder can do no more for now. Returns whether it is worth another try at once. */
  rest(): boolean;
}

export class Feeder<T> implements Source {
  /** The engine's own. */
  running = 0;
  offered = 0;
  lane: Lane<Source> | undefined = undefined;
  previous: Source | undefined = undefined;
  next: Source | undefined = undefined;

  /** Values that have a place within its limit: on offer, running, or waiting for a retry. */
  open = 0;
  /** Values taken; the index of the next. */
  count = 0;
  /** With which `stop` has dropped tasks. */
  stopError: Error | undefined = undefined;
  readonly engine: Engine;
  readonly lookahead: Lookahead<T> | undefined;
  readonly asyncContext = captureContext(true);
  private state: 'open' | 'stopped' | 'aborted' = 'open';
  /** Its tasks that have not ended, each at its `seat`. */
  private readonly tasks: Task<T, number>[] = [];
  /** What has to wait until user code may be called. */
  private chores: (() => void)[] | undefined = undefined;
  /** The work's policy with the scheduler's defaults, and the defaults that it was made from. */
  private merged: {policy: Policy | undefined; defaults: Policy} | undefined = undefined;
  private feeding = false;
  private clearedBy: Error | undefined = undefined;

  /** `fallback` is the concurrency when neither the options nor the scheduler give one. */
  constructor(
    readonly owner: FeederOwner<T>,
    readonly work: CheckedWork<T>,
    private readonly fallback: number,
  ) {
    this.engine = work.engine;
    this.lookahead = work.key && new Lookahead(this);
  }

  get isSource(): boolean {
    return true;
  }

  get name(): string | undefined {
    return this.work.name;
  }

  get priority(): number {
    return this.work.priority;
  }

  get hasStopped(): boolean {
    return this.state !== 'open';
  }

  get limit(): number {
    const {concurrency} = this.engine;
    return this.work.concurrency ?? (concurrency === Infinity ? this.fallback : concurrency);
  }

  /** Without a limit, a paused or rate-limited scheduler would otherwise be handed every value. */
  private get mostOffers(): number {
    return Math.min(this.limit === Infinity ? BUFFER : this.limit, this.engine.maxSize || 1);
  }

  get hasRoom(): boolean {
    return this.open < this.limit && (this.offered === 0 || this.offered < this.mostOffers);
  }

  /** How many more values it could run if their keys were free. */
  get spare(): number {
    const isHungry = this.hasRoom && !this.lookahead?.hasReady;
    return isHungry && this.limit < Infinity ? this.limit - this.open : 0;
  }

  get isBusy(): boolean {
    return this.tasks.length > 0 || this.chores !== undefined;
  }

  setConcurrency(concurrency: number): void {
    this.work.concurrency = concurrency;
    this.engine.limitChanged(this);
  }

  /** There may be a value, or room for a result. */
  poke(): void {
    this.engine.wake(this);
    this.engine.countWork();
    this.engine.renewCallbacks();
    this.engine.advance();
  }

  /** Calls back in the feeder's async context, as soon as user code may be called. */
  later(chore: () => void): void {
    (this.chores ??= []).push(chore);
  }

  /** Drops the values that wait. The callbacks that run may finish, and are not retried. */
  stop(cause?: unknown): void {
    if (this.state === 'open') this.state = 'stopped';
    const isAborted = this.state === 'aborted';
    if (this.tasks.length === 0) return;
    const error = (this.stopError = new TaskAbortedError('The work was stopped', {cause}));
    this.withdraw(task => isAborted || task.state !== 'running', error);
  }

  /** Stops, aborts the signals of the callbacks that run, and reports no more failures. */
  abort(cause: unknown): void {
    this.state = 'aborted';
    this.stop(cause);
  }

  /** Gives back the values that it has only looked at. */
  recall(): void {
    if (this.lookahead?.size)
      this.withdraw(task => task.state === 'new', new TaskAbortedError('The work was stopped'));
  }

  private withdraw(isChosen: (task: Task) => boolean, error: Error): void {
    const {engine, owner, feeding} = this;
    const tasks = this.tasks.filter(isChosen).sort((a, b) => a.tag - b.tag);
    const entries: Entry<T>[] = [];
    engine.setStalled(this, false);
    this.feeding = true;
    engine.quietly(() => {
      for (const task of tasks) {
        if (task.state === 'new' || (task.state === 'waiting' && !isRetry(task))) {
          entries.push([task.input, task.tag, task.details?.id]);
          this.lookahead?.unload(task, entries);
        }
        engine.interrupt(task, error);
      }
    });
    this.feeding = feeding;
    for (const entry of entries.sort((a, b) => b[1] - a[1])) owner.giveBack?.(...entry);
    engine.wake(this);
  }

  // ── What the engine calls ──

  feed(): void {
    if (this.feeding) return;
    const {engine, owner, lookahead} = this;
    this.feeding = true;
    if (lookahead !== undefined) engine.setStalled(this, false);
    // Its first value stands for the task that has just ended, which the engine has counted.
    for (let n = 0; ; n++) {
      if (this.chores !== undefined) this.doChores(this.chores);
      else if (!this.step() && !owner.rest() && !this.chores) break;
      if (n > 0) engine.countWork();
    }
    if (lookahead?.size && this.open === 0 && !lookahead.isStuck) engine.setStalled(this, true);
    this.feeding = false;
  }

  run(task: Task<T, number>, context: AttemptContext): unknown {
    // A listener of this start may have stopped it.
    if (this.hasStopped) return this.engine.drop(task, 'aborted', this.stopError);
    // That may have made room for an offer, with no task having ended.
    if (!this.feeding && this.open < this.limit && this.mostOffers < this.limit)
      this.engine.wake(this);
    const {recorder} = this.work;
    if (recorder !== undefined) return recorder.attempt(this, task, context as Attempt);
    return this.owner.call(task.input, task.tag, context);
  }

  refill(task: Task<T, number>, result: unknown): boolean {
    const {owner} = this;
    this.deliver(result, task.tag, task.input);
    const mayGoOn = this.state === 'open' && (this.chores ?? this.clearedBy) === undefined;
    const hasRoom = mayGoOn && this.open <= this.limit && this.engine.isUncontested;
    const value = hasRoom && owner.hasValue && owner.mayStart() ? owner.take(true) : PENDING;
    if (value === PENDING) return (this.open--, this.forget(task), false);
    task.input = value;
    task.tag = this.count++;
    return true;
  }

  settled(task: Task<T, number>, outcome: Outcome, value: unknown, from: State): void {
    const isClaim = from === 'new' && this.lookahead !== undefined;
    if (isClaim) this.lookahead!.ended();
    else this.open--;
    this.forget(task);
    if (outcome === 'succeeded') return this.deliver(value, task.tag, task.input);
    if (outcome === 'aborted' && (isClaim || value === this.stopError)) return;
    const isClosed = value instanceof QueueClosedError || this.work.recorder?.isFailure(value);
    const isFatal = outcome === 'aborted' || (outcome === 'refused' && isClosed === true);
    this.fail(value, task.tag, task.input, isFatal);
  }

  cleared(error: Error): void {
    this.clearedBy = error;
    if (!this.lookahead?.size) return;
    this.fail(error, -1, undefined as T, true);
    this.engine.wake(this);
  }

  // ── Feeding ──

  get policy(): Policy | undefined {
    const {defaults} = this.engine;
    if (defaults === undefined) return this.work.policy;
    if (this.merged?.defaults !== defaults)
      this.merged = {defaults, policy: readPolicy(this.work.policy ?? {}, defaults)};
    return this.merged.policy;
  }

  private doChores(chores: (() => void)[]): void {
    this.chores = undefined;
    for (const chore of chores) this.asyncContext.runInAsyncScope(chore, undefined);
  }

  /** Offers one value, or looks at one. Returns whether there was one. */
  private step(): boolean {
    const {engine, owner, lookahead, hasRoom} = this;
    if (this.hasStopped || (!hasRoom && lookahead === undefined)) return false;
    const mayStart = owner.mayStart();
    lookahead?.setStuck(!mayStart || owner.isPaused === true);
    if (!mayStart) return false;
    if (engine.awaitsTurn) return (engine.wake(this), false);
    if (hasRoom && lookahead?.hasReady && !lookahead.isStuck) return (lookahead.offer(), true);
    if (engine.isClosed && (!hasRoom || lookahead?.size)) return false;
    const value = owner.take(hasRoom);
    if (value === PENDING) return false;
    if (this.work.asksOfValues) this.asyncContext.runInAsyncScope(this.askAbout, this, value);
    else {
      const {policy} = this;
      this.offer(value, this.count++, policy && new TaskDetails(policy, undefined, 1));
    }
    return true;
  }

  private askAbout(value: T): void {
    const {key, id, recorder} = this.work;
    const index = this.count++;
    let itsId, itsKey;
    try {
      itsId = id && (this.owner.takenId ?? id(value));
      if (recorder !== undefined && this.replay(recorder, value, index, itsId)) return;
      itsKey = optional(checkKey, 'key()', key?.(value));
      if (id) checkKey('id()', itsId);
    } catch (error) {
      return this.fail(error, index, value, false);
    }
    if (key && !this.hasStopped && !this.clearedBy)
      return this.lookahead!.add(value, index, itsKey, itsId);
    const cost = this.price(value, index);
    if (cost === undefined) return;
    const details = new TaskDetails(this.policy, undefined, cost);
    details.id = itsId;
    this.offer(value, index, details);
  }

  price(value: T, index: number): Cost | undefined {
    const {cost} = this.work;
    try {
      const given = cost && this.asyncContext.runInAsyncScope(cost, undefined, value);
      return optional(checkCost, 'cost()', given) ?? 1;
    } catch (error) {
      return void this.fail(error, index, value, false);
    }
  }

  /** Returns whether the value has been dealt with. */
  private replay(recorder: Recorder, value: T, index: number, id: unknown): boolean {
    try {
      const record = recorder.replay(id);
      if (record === undefined) return false;
      this.deliver(record.result, index, value);
    } catch (error) {
      this.fail(error, index, value, true);
    }
    return true;
  }

  private offer(value: T, index: number, details: TaskDetails | undefined): void {
    const {engine, clearedBy} = this;
    if (this.hasStopped) return;
    if (clearedBy !== undefined) return this.fail(clearedBy, index, value, true);
    const task = this.create(value, index, details);
    this.open++;
    if (engine.isClosed) engine.drop(task, 'refused', new QueueClosedError());
    else if (!engine.refuseIfHopeless(task)) engine.offer(task);
  }

  create(value: T, index: number, details: TaskDetails | undefined): Task<T, number> {
    const task = createTask(this, value, index, this.priority, details);
    task.asyncContext = this.asyncContext;
    task.seat = this.tasks.push(task) - 1;
    return task;
  }

  private forget(task: Task): void {
    const last = this.tasks.pop()!;
    if (last !== task) this.tasks[(last.seat = task.seat)] = last;
  }

  private deliver(result: unknown, index: number, value: T): void {
    try {
      this.owner.succeeded(result, index, value);
    } catch (error) {
      this.fail(error, index, value, false);
    }
  }

  private fail(error: unknown, index: number, value: T, fatal: boolean): void {
    this.later(() => this.state === 'aborted' || this.owner.failed(error, index, value, fatal));
  }
}
