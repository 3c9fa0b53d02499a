/// <reference lib="esnext.disposable" preserve="true" />

import type {EventEmitter} from 'eventemitter3';
import {TaskAbortedError} from '../errors/index.js';
import {
  checkBoolean,
  checkFinite,
  checkFunction,
  checkIterable,
  checkLimit,
  checkNumber,
  checkOptions,
  checkPositive,
  checkString,
  noSuchTask,
  optional,
  show,
} from '../support/check.js';
import {Emitter} from '../support/emitter.js';
import {INSPECT, type InspectArguments, inspected} from '../support/inspect.js';
import {all, defer, rejecting} from '../support/promises.js';
import {type Acceptance, Calls} from './clients/calls.js';
import {Engine, ENGINE} from './engine/engine.js';
import type {EventName} from './engine/reporter.js';
import {snapshot} from './engine/snapshot.js';
import {checkKey} from './engine/task.js';
import {Observer} from './holds/observer.js';
import {Limiter} from './limits/limiter.js';
import {RateLimits} from './limits/rate-limits.js';
import {readRateLimits} from './limits/rate-options.js';
import {readSettings} from './scheduler-options.js';
import {readCallOptions, readPriority} from './task-options.js';
import type {
  Hold,
  Key,
  QueueStats,
  SchedulerEvents,
  SchedulerOptions,
  SchedulerSnapshot,
  TaskFunction,
  TaskOptions,
} from './types.js';

/** Starts remembered beyond what the windows hold, in case a longer window is set later. */
const SPARE_STARTS = 1024;

type Results<Fns extends readonly TaskFunction<unknown>[]> = {
  -readonly [I in keyof Fns]: Fns[I] extends (...args: never[]) => infer R ? Awaited<R> : never;
};

type Name = keyof SchedulerEvents;
type Listener<E extends Name> = EventEmitter.EventListener<SchedulerEvents, E>;

// `hold` is not among the `SchedulerEvents`, since programs list those.
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging
export interface Scheduler {
  /** A hold has begun that will last, or has lasted, a second or more. */
  on(event: 'hold', fn: (hold: Hold) => void, context?: unknown): this;
  on<E extends Name>(event: E, fn: Listener<E>, context?: unknown): this;
  once(event: 'hold', fn: (hold: Hold) => void, context?: unknown): this;
  once<E extends Name>(event: E, fn: Listener<E>, context?: unknown): this;
  addListener(event: 'hold', fn: (hold: Hold) => void, context?: unknown): this;
  addListener<E extends Name>(event: E, fn: Listener<E>, context?: unknown): this;
  off(event: 'hold', fn?: (hold: Hold) => void, context?: unknown, once?: boolean): this;
  off<E extends Name>(event: E, fn?: Listener<E>, context?: unknown, once?: boolean): this;
  removeListener(event: 'hold', fn?: (hold: Hold) => void, context?: unknown, once?: boolean): this;
  removeListener<E extends Name>(
    event: E,
    fn?: Listener<E>,
    context?: unknown,
    once?: boolean,
  ): this;
  removeAllListeners(event?: Name | 'hold'): this;
  listenerCount(event: Name | 'hold'): number;
}

/**
 * Runs tasks by priority within limits on concurrency, backlog and rate, with timeouts, retries
 * and cancellation. Stream stages and `map` can share one through their `scheduler` option.
 */
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging
export class Scheduler extends Emitter<SchedulerEvents> {
  readonly #engine: Engine;
  readonly #calls: Calls;
  readonly #observer: Observer;
  #rateLimits: RateLimits | undefined;
  #rateLimit: SchedulerOptions['rateLimit'];

  /** @throws `TypeError` or `RangeError` for an unknown or invalid option. */
  constructor(options: SchedulerOptions = {}) {
    super();
    this.#engine = new Engine(Limiter, readSettings(options));
    this.#calls = new Calls(this.#engine);
    this.#engine.observer = this.#observer = new Observer(this.#engine);
    if (options.rateLimit !== undefined) this.rateLimit = options.rateLimit;
  }

  /** @internal The engine of a scheduler, or `undefined` for anything else. */
  static engineOf(value: unknown): Engine | undefined {
    return value instanceof Scheduler ? value.#engine : undefined;
  }

  /**
   * Adds a task and returns the promise of its result. With a free slot and nothing waiting ahead,
   * `fn` is called before `add` returns. Never throws: bad arguments and refusals reject.
   *
   * @param options The task's options, or just its priority.
   */
  add<T>(fn: TaskFunction<T>, options?: TaskOptions | number): Promise<T> {
    try {
      // Not reading options saves a task with a default `timeout` a third of its cost.
      if (typeof fn === 'function' && options === undefined)
        return this.#calls.addPlain(fn) as Promise<T>;
      checkFunction('task', fn);
      const priority = readPriority(options);
      return this.#calls.add(
        fn,
        priority,
        readCallOptions(options, this.#engine.defaults),
      ) as Promise<T>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Adds several tasks with the same options. Like `Promise.all`, results keep input order. */
  addAll<Fns extends readonly TaskFunction<unknown>[] | []>(
    fns: Fns,
    options?: TaskOptions | number,
  ): Promise<Results<Fns>>;
  addAll<T>(fns: Iterable<TaskFunction<T>>, options?: TaskOptions | number): Promise<T[]>;
  addAll(fns: Iterable<TaskFunction<unknown>>, options?: TaskOptions | number): Promise<unknown[]> {
    return rejecting(() => {
      const tasks = [...checkIterable('tasks', fns)];
      tasks.forEach((fn, index) => checkFunction(`tasks[${index}]`, fn));
      const priority = readPriority(options);
      const checked = readCallOptions(options, this.#engine.defaults);
      return all(tasks.map(fn => this.#calls.add(fn, priority, checked)));
    });
  }

  /**
   * Like `add`, but waits for room under `maxSize` instead of refusing. Resolves once the task is
   * accepted, with its promise as `result`. Callers get room in order, and `signal` ends the wait.
   */
  enqueue<T>(fn: TaskFunction<T>, options?: TaskOptions | number): Promise<{result: Promise<T>}> {
    return rejecting(() => {
      checkFunction('task', fn);
      const priority = readPriority(options);
      const acceptance: Acceptance = defer();
      this.#calls.add(fn, priority, readCallOptions(options, this.#engine.defaults), acceptance);
      return acceptance.promise as Promise<{result: Promise<T>}>;
    });
  }

  /** Starts nothing until `resume`. Running tasks go on. Has no effect after `close`. */
  pause(): this {
    this.#engine.pause();
    return this;
  }

  /** Ends a `pause`, or starts a scheduler made with `autoStart: false`. It does not end a `pauseFor`. */
  resume(): this {
    this.#engine.resume();
    return this;
  }

  /** The same as `resume`. */
  start(): this {
    return this.resume();
  }

  /**
   * Starts no task for `ms`, as a `Retry-After` asks. With a `key` it pauses only the tasks of that key.
   * It never shortens a longer pause. A negative time counts as 0.
   */
  pauseFor(ms: number, key?: Key): this {
    // `resume` does not lift a key's pause, so nothing would end one of Infinity.
    (key === undefined ? checkNumber : checkFinite)('ms', ms);
    if (ms === Infinity) return this.pause();
    this.#engine.pauseFor(ms, optional(checkKey, 'key', key));
    return this;
  }

  /** Rejects every waiting task with `TaskAbortedError`. Running tasks go on. */
  clear(): void {
    this.#engine.clear();
  }

  /** Aborts the waiting and running tasks of that id. Returns whether there was one. */
  cancel(id: string): boolean {
    const tasks = this.#calls.find(checkString('id', id));
    if (tasks.length === 0) return false;
    const error = new TaskAbortedError(`The task ${show(id)} was cancelled`);
    this.#engine.atomically(() => tasks.forEach(task => this.#engine.drop(task, 'aborted', error)));
    return true;
  }

  /**
   * Moves the waiting tasks of that id behind those that already have the new priority.
   *
   * @throws `ReferenceError` if no task of that id waits.
   */
  setPriority(id: string, priority: number): void {
    const tasks = this.#calls.find(checkString('id', id)).filter(task => task.state !== 'running');
    checkNumber('priority', priority);
    if (tasks.length === 0) throw noSuchTask(id);
    this.#engine.setPriority(tasks, priority);
  }

  /**
   * Refuses new tasks with `QueueClosedError`, and resolves once the others have finished. A paused
   * scheduler is resumed for that. With `abort` the others are aborted instead.
   */
  close(options: {abort?: boolean | undefined} = {}): Promise<void> {
    return rejecting(() => {
      const {abort} = checkOptions(options, ['abort']);
      this.#engine.close(optional(checkBoolean, 'abort', abort) ?? false);
      return this.onIdle();
    });
  }

  /** `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Most tasks running at once. Raising it starts waiting tasks; lowering it stops none. */
  get concurrency(): number {
    return this.#engine.concurrency;
  }

  set concurrency(value: number) {
    this.#engine.setConcurrency(checkLimit('concurrency', value));
  }

  /** The default timeout of tasks added from now on. */
  get timeout(): number | undefined {
    return this.#engine.defaults?.timeout;
  }

  set timeout(value: number | undefined) {
    this.#engine.setDefaultTimeout(optional(checkPositive, 'timeout', value));
  }

  /** The rate limits. A change takes effect at once, and recent starts count against the new limits. */
  get rateLimit(): SchedulerOptions['rateLimit'] {
    return this.#rateLimit;
  }

  set rateLimit(value: SchedulerOptions['rateLimit']) {
    const limits = readRateLimits('rateLimit', value);
    this.#rateLimits ??= this.#engine.addLimit(host => new RateLimits(host, SPARE_STARTS));
    this.#rateLimits.configure(limits);
    this.#rateLimit = value;
    this.#engine.advance();
  }

  /** Tasks waiting, those in a retry delay included. */
  get size(): number {
    return this.#engine.size;
  }

  /** Tasks running. */
  get active(): number {
    return this.#engine.active;
  }

  /** The same as `active`. */
  get pending(): number {
    return this.active;
  }

  /** Whether it is paused, by `pause` or by `pauseFor`. */
  get isPaused(): boolean {
    return this.#engine.isPaused;
  }

  /** Whether nothing waits or runs. */
  get isIdle(): boolean {
    return this.#engine.isIdle;
  }

  /** A copy of the counts since construction or `resetStats`. */
  get stats(): QueueStats {
    return this.#engine.reporter.stats;
  }

  resetStats(): void {
    this.#engine.reporter.resetStats();
  }

  /** Shows which tasks are running, and why no more start. The result is JSON-safe. */
  snapshot(): SchedulerSnapshot {
    return snapshot(this.#engine);
  }

  /** Resolves when no task waits. */
  onEmpty(): Promise<void> {
    return this.onSizeLessThan(1);
  }

  /** Resolves when `size < limit`. */
  onSizeLessThan(limit: number): Promise<void> {
    return rejecting(() =>
      this.#when(this.size < checkPositive('limit', limit), Math.ceil(limit) - 1),
    );
  }

  /** Resolves when no task runs, even if some wait. */
  onPendingZero(): Promise<void> {
    return this.#when(this.active === 0, 'noneRunning');
  }

  /** Resolves when nothing waits or runs. */
  onIdle(): Promise<void> {
    return this.#when(this.isIdle, 'idle');
  }

  /** The same as `onIdle`. */
  onDrained(): Promise<void> {
    return this.onIdle();
  }

  /** @internal */
  [INSPECT](...args: InspectArguments): unknown {
    const {size, active, concurrency, isPaused, stats} = this;
    const engine = this.#engine;
    const pace = engine.describePace()?.snapshot;
    const state = {isPaused, isClosed: engine.isClosed, blockedBy: engine.blockedBy()};
    return inspected(this, {size, active, concurrency, ...state, stats, ...(pace && {pace})}, args);
  }

  /** @internal */
  [ENGINE](): Engine {
    return this.#engine;
  }

  /** @internal Vue leaves an object with a tag alone, where its proxy would hide `#private`. */
  get [Symbol.toStringTag](): string {
    return 'Scheduler';
  }

  /** @internal */
  protected listenerAdded(event: EventName): void {
    if (event === 'hold') this.#observer.listen();
    this.#engine.reporter.listening(this as EventEmitter, event);
  }

  #when(already: boolean, state: number | 'idle' | 'noneRunning'): Promise<void> {
    this.#engine.renewCallbacks();
    return already ? Promise.resolve() : this.#engine.reporter.until(state);
  }
}

/** A `Scheduler` whose default concurrency is 1. */
export class Queue extends Scheduler {
  constructor(options: SchedulerOptions = {}) {
    super(options);
    if (options.concurrency === undefined) this.concurrency = 1;
  }
}
