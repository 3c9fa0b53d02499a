// The client behind stream stages and `map`. The engine asks it for work, and it answers with as many
// values as its own concurrency has room for. It reports through callbacks, so a value costs no promise.
//
// A keyed feeder also reads ahead. Of each key's values only the first is in play: in `line` until the
// feeder has room for it, or in the backlog until its key has. The others hang on to it as followers.
// Invariant: while it has room, none of its values within reach waits for anything but the engine or a key.

import {QueueClosedError, TaskAbortedError} from '../../errors/index.js';
import {captureContext} from '../../host/async-context.js';
import {PENDING} from '../../host/source-reader.js';
import {optional} from '../../support/check.js';
import type {Lane} from '../../support/priority-line.js';
import {RingBuffer} from '../../support/ring-buffer.js';
import type {Attempt} from '../engine/attempt.js';
import {Engine} from '../engine/engine.js';
import {type Policy, readPolicy} from '../engine/policy.js';
import {
  checkKey,
  createTask,
  keyOf,
  type Outcome,
  type Source,
  type State,
  type Task,
  TaskDetails,
} from '../engine/task.js';
import {checkCost} from '../limits/cost.js';
import type {AttemptContext, Key} from '../types.js';
import type {CheckedWork} from '../work-options.js';
import type {Recorder} from './recorder.js';

/** The size of a queue's buffer, and how many values a feeder without a limit has waiting in the engine. */
export const BUFFER = 16;

export interface FeederOwner<T> {
  /** Whether there is room for more results. If not, it calls `poke` once there is. */
  mayStart(): boolean;
  /** Takes a value if it has one within reach. The feeder `isHungry` if it has room for one now. */
  take(isHungry: boolean): T | typeof PENDING;
  /** The id of that value, if it has had to ask for it. */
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

const isInEngine = ({state, lane, details}: Task): boolean =>
  state !== 'settled' && (state !== 'ahead' || lane !== undefined || details?.isAnnounced === true);

export class Feeder<T> implements Source {
  /** The engine's own. */
  running = 0;
  queued = 0;
  lane: Lane<Source> | undefined = undefined;
  previous: Source | undefined = undefined;
  next: Source | undefined = undefined;

  /** Values that have a place within its limit: on offer, running, or waiting for a retry. */
  open = 0;
  /** Values that it has only read ahead. */
  held = 0;
  /** Values taken; the index of the next. */
  count = 0;
  /** Set by its owner, to have values read while it has no room for them. */
  readsAhead: boolean;
  hasStopped = false;
  /** With which `stop` has dropped tasks. */
  stopError: Error | undefined = undefined;
  readonly isSource = true;
  readonly isKeyed: boolean;
  readonly name: string | undefined;
  readonly priority: number;
  readonly engine: Engine;
  readonly recorder: Recorder | undefined;
  readonly asyncContext = captureContext(true);
  limit = 0;
  private mostOffers = 0;
  private concurrency: number | undefined;
  /** The open values that have yet to start. */
  private offered = 0;
  private line: RingBuffer<Task> | undefined = undefined;
  /** The last value of each key, while any of that key has yet to start. */
  private lastOfKey: Map<Key | undefined, Task> | undefined = undefined;
  /** Its tasks, and the first of those that have succeeded, whose records are used again. That saves a sixth of the cost. */
  private readonly tasks = new Set<Task>();
  private spare: Task<T, number> | undefined = undefined;
  /** What has to wait until user code may be called. */
  private chores: (() => void)[] | undefined = undefined;
  /** The work's policy with the scheduler's defaults, and the defaults that it was made from. */
  private policy: Policy | undefined;
  private defaults: Policy | undefined = undefined;
  private feeding = false;
  private isAborted = false;
  private clearedBy: Error | undefined = undefined;
  /** How many of the values that it had read ahead a closed scheduler still takes. */
  private grace = BUFFER;

  /** `fallback` is the concurrency when neither the options nor the scheduler give one. */
  constructor(
    readonly owner: FeederOwner<T>,
    private readonly work: CheckedWork<T>,
    private readonly fallback: number,
  ) {
    this.engine = work.engine ?? new Engine();
    this.recorder = work.recorder;
    this.readsAhead = this.isKeyed = work.key !== undefined;
    this.policy = work.policy;
    this.name = work.name;
    this.priority = work.priority;
    this.concurrency = work.concurrency;
    this.readLimit();
  }

  get hasRoom(): boolean {
    return this.open < this.limit && this.offered < this.mostOffers;
  }

  /** How far it is ahead of its limit, or without one of the values that have started. */
  get ahead(): number {
    const {limit} = this;
    return this.held + (limit === Infinity ? this.offered : this.open - limit);
  }

  get isBusy(): boolean {
    return this.open + this.held > 0 || this.chores !== undefined;
  }

  setConcurrency(concurrency: number): void {
    this.concurrency = concurrency;
    this.readLimit();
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
    this.hasStopped = true;
    this.held = 0;
    this.line = this.lastOfKey = undefined;
    const {engine} = this;
    const tasks = [...this.tasks].filter(isInEngine);
    if (tasks.length === 0) return;
    const error = (this.stopError = new TaskAbortedError('The work was stopped', {cause}));
    engine.atomically(() => {
      for (const task of tasks)
        if (this.isAborted || task.state !== 'running') engine.interrupt(task, error);
    });
  }

  /** Stops, aborts the signals of the callbacks that run, and reports no more failures. */
  abort(cause: unknown): void {
    this.isAborted = true;
    this.stop(cause);
  }

  // ── What the engine calls ──

  feed(): void {
    if (this.feeding) return;
    this.feeding = true;
    if (this.concurrency === undefined) this.readLimit();
    // Its first value stands for the task that has just ended, which the engine has counted.
    for (let n = 0; ; n++) {
      if (this.chores !== undefined) this.doChores(this.chores);
      else if (
        !((this.hasRoom || this.readsAhead) && this.step()) &&
        !this.owner.rest() &&
        !this.chores
      )
        break;
      if (n > 0) this.engine.countWork();
    }
    this.feeding = false;
  }

  setAside(task: Task): void {
    this.open--;
    this.offered--;
    this.held++;
    task.isOffer = false;
  }

  takeBack(task: Task): void {
    (this.line ??= new RingBuffer()).push(task);
  }

  run(task: Task<T, number>, context: AttemptContext): unknown {
    if (task.isOffer) this.leaveOffer(task);
    if (this.recorder !== undefined) return this.recorder.attempt(this, task, context as Attempt);
    return this.owner.call(task.input, task.tag, context);
  }

  settled(task: Task<T, number>, outcome: Outcome, value: unknown, from: State): void {
    // Only a `clear` or a `stop` ends a value that was read ahead.
    if (from !== 'ahead') this.open--;
    if (outcome === 'succeeded') this.deliver(value, task.tag, task.input);
    // An attempt that was given up on may still refer to its task.
    if (outcome === 'succeeded' && (task.details?.attempt ?? 1) === 1) return this.keepSpare(task);
    this.tasks.delete(task);
    if (
      outcome === 'succeeded' ||
      this.isAborted ||
      (outcome === 'aborted' && value === this.stopError)
    )
      return;
    if (task.isOffer) this.leaveOffer(task);
    const isClosed = value instanceof QueueClosedError || this.recorder?.isFailure(value) === true;
    this.fail(
      value,
      task.tag,
      task.input,
      outcome === 'aborted' || (outcome === 'refused' && isClosed),
    );
  }

  cleared(error: Error): void {
    this.clearedBy = error;
  }

  // ── Feeding ──

  private readLimit(): void {
    const {concurrency, maxSize} = this.engine;
    this.limit = this.concurrency ?? (concurrency === Infinity ? this.fallback : concurrency);
    // Without a limit, a paused or rate-limited scheduler would otherwise be handed every value.
    this.mostOffers = Math.min(this.limit === Infinity ? BUFFER : this.limit, maxSize || 1);
  }

  private doChores(chores: (() => void)[]): void {
    this.chores = undefined;
    for (const chore of chores) this.asyncContext.runInAsyncScope(chore, undefined);
  }

  /** Offers or reads one value. Returns whether there was one. */
  private step(): boolean {
    const {engine, owner, line, hasRoom} = this;
    if (this.hasStopped || !owner.mayStart()) return false;
    if (engine.awaitsTurn) return (engine.wake(this), false);
    if (hasRoom && line !== undefined && line.length > 0) {
      this.held--;
      this.offer(line.shift() as Task<T, number>, this.grace > 0);
      return true;
    }
    const value = owner.take(hasRoom);
    if (value === PENDING) return false;
    const task = this.work.asksOfValues
      ? this.asyncContext.runInAsyncScope(this.prepare, this, value)
      : this.prepare(value);
    if (task === undefined || this.hasStopped) return true;
    if (engine.isClosed || !this.readsAhead) this.offer(task, false);
    else this.hold(task);
    return true;
  }

  /** Makes the task of a value, unless it is on record or has failed already. */
  private prepare(value: T): Task<T, number> | undefined {
    const index = this.count++;
    if (this.engine.defaults !== this.defaults) {
      this.defaults = this.engine.defaults;
      this.policy = readPolicy(this.work.policy ?? {}, this.defaults);
    }
    const details = this.work.asksOfValues
      ? this.askAbout(value, index)
      : this.policy && new TaskDetails(this.policy, undefined, 1);
    if (details === undefined && this.work.asksOfValues) return undefined;
    const task = this.spare ?? this.create();
    this.spare = task.next as Task<T, number> | undefined;
    task.next = undefined;
    task.state = 'ahead';
    task.place = 0;
    task.input = value;
    task.tag = index;
    task.details = details;
    return task;
  }

  private askAbout(value: T, index: number): TaskDetails | undefined {
    const {key, cost, id} = this.work;
    try {
      const givenId = id && (this.owner.takenId ?? id(value));
      if (this.recorder !== undefined && this.replay(value, index, givenId)) return undefined;
      const itsKey = optional(checkKey, 'key()', key?.(value));
      const details = new TaskDetails(
        this.policy,
        itsKey,
        optional(checkCost, 'cost()', cost?.(value)) ?? 1,
      );
      if (id) details.id = checkKey('id()', givenId);
      return details;
    } catch (error) {
      return void this.fail(error, index, value, false);
    }
  }

  private create(): Task<T, number> {
    const task = createTask(this, undefined as T, 0, this.priority, undefined);
    task.asyncContext = this.asyncContext;
    this.tasks.add(task);
    return task;
  }

  private keepSpare(task: Task<T, number>): void {
    task.input = undefined as T;
    task.next = this.spare;
    this.spare = task;
  }

  /** Returns whether the value has been dealt with. */
  private replay(value: T, index: number, id: unknown): boolean {
    try {
      const record = this.recorder!.replay(id);
      if (record === undefined) return false;
      this.deliver(record.result, index, value);
    } catch (error) {
      this.fail(error, index, value, true);
    }
    return true;
  }

  private hold(task: Task): void {
    this.held++;
    const last = this.lastOfKey?.get(keyOf(task));
    if (this.isKeyed) (this.lastOfKey ??= new Map()).set(keyOf(task), task);
    if (last !== undefined) last.details!.follower = task;
    else if (this.isKeyed && !this.hasRoom) this.engine.readAhead(task);
    else this.takeBack(task);
  }

  private offer(task: Task<T, number>, outlastsClose: boolean): void {
    const {engine, clearedBy} = this;
    if (clearedBy !== undefined) return this.fail(clearedBy, task.tag, task.input, true);
    this.open++;
    this.offered++;
    task.state = 'new';
    task.times = undefined;
    task.isOffer = true;
    if (engine.isClosed && !outlastsClose)
      return engine.drop(task, 'refused', new QueueClosedError());
    if (engine.isClosed) this.grace--;
    engine.offer(task);
  }

  /** The task starts, or never will. The next of its key comes into play. */
  private leaveOffer(task: Task): void {
    task.isOffer = false;
    // That may make room, with no task having ended.
    this.offered--;
    if (!this.feeding && this.mostOffers < this.limit) this.engine.wake(this);
    const {lastOfKey} = this;
    if (lastOfKey === undefined) return;
    const {follower, key} = task.details!;
    task.details!.follower = undefined;
    if (follower === undefined) return void lastOfKey.delete(key);
    this.engine.readAhead(follower);
  }

  private deliver(result: unknown, index: number, value: T): void {
    try {
      this.owner.succeeded(result, index, value);
    } catch (error) {
      this.fail(error, index, value, false);
    }
  }

  private fail(error: unknown, index: number, value: T, fatal: boolean): void {
    this.later(() => this.isAborted || this.owner.failed(error, index, value, fatal));
  }
}
