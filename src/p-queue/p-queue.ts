// The adapter behind all three entry points, which differ by their `Rules`.
// Invariant: a job waits, runs or has ended, and the counts say so before any listener is called.

import type {EventEmitter} from 'eventemitter3';
import {TaskAbortedError} from '../errors/index.js';
import {captureContext, noContext} from '../host/async-context.js';
import {wallClock} from '../host/clock.js';
import {SignalGroups} from '../host/signals.js';
import {emitSafely, type Engine, Scheduler} from '../scheduler/index.js';
import {optional} from '../support/check.js';
import {Emitter} from '../support/emitter.js';
import {INSPECT, type InspectArguments, inspected} from '../support/inspect.js';
import {leaveLine, PriorityLine} from '../support/priority-line.js';
import {all, markHandled, rejecting} from '../support/promises.js';
import {Dispatcher} from './dispatcher.js';
import {reasonOf, TimeoutError} from './errors.js';
import {FixedWindows} from './fixed-window.js';
import {Job} from './job.js';
import type {PriorityQueue} from './priority-queue.js';
import {checkFinite, checkInterval, checkLimit, checkTimeout, RULES, type Rules} from './rules.js';
import {StrictWindow} from './strict-window.js';
import type {
  EventName,
  Options,
  Queue,
  QueueAddOptions,
  RunFunction,
  RunningTask,
  Task,
} from './types.js';
import {type QueueClass, Waiting} from './waiting.js';

const DEFAULTS = {concurrency: Infinity, intervalCap: Infinity, interval: 0};
const SIX_TO_EIGHT: Rules = {
  checkLimit,
  checkTimeout,
  timeoutError: (message, throws) => (throws ? new TimeoutError(message) : undefined),
  clearError: () => new TaskAbortedError('The queue was cleared'),
};

/**
 * p-queue 6 to 8, and what 9 added, on superqueue's engine. A timeout resolves `undefined` unless
 * `throwOnTimeout` is set, and what `clear` removes rejects with `TaskAbortedError`, marked handled.
 */
export class PQueue<
  QueueType extends Queue<RunFunction, EnqueueOptionsType> = PriorityQueue,
  EnqueueOptionsType extends QueueAddOptions = QueueAddOptions,
> extends Emitter<EventName> {
  /** The default timeout of tasks added from now on. */
  timeout?: number | undefined;

  readonly #rules: Rules;
  readonly #waiting: Waiting;
  readonly #dispatcher: Dispatcher;
  readonly #throwOnTimeout: boolean;
  readonly #running = new PriorityLine<Job>();
  #lastId = 0;
  #timeouts: Scheduler | undefined;
  #rateLimited = false;
  #rateCheckDue = false;

  #hasListeners = false;
  readonly #signals = new SignalGroups<Job>(jobs => jobs.forEach(job => this.#abort(job)));

  /** @throws `TypeError` for an invalid option. */
  constructor(options?: Options<QueueType, EnqueueOptionsType>) {
    super();
    const given = {...DEFAULTS, ...options};
    const rules = (this.#rules = given[RULES] ?? SIX_TO_EIGHT);
    const run = (job: Job): Promise<Job> =>
      (job.asyncContext ?? noContext).runInAsyncScope(this.#run, this, job);
    this.#waiting = new Waiting((given.queueClass || undefined) as QueueClass | undefined, run);
    this.#dispatcher = new Dispatcher(this.#waiting, {
      started: () => this.#emit('active'),
      ended: result => this.#release(result instanceof Job ? result : undefined),
    });
    const cap = rules.checkLimit('intervalCap', given.intervalCap);
    const interval = checkInterval('interval', given.interval);
    if (interval > 0 && cap < Infinity) {
      const carryOver = given.carryoverIntervalCount ?? given.carryoverConcurrencyCount;
      const opened = (): void => {
        this.#offerAll();
        this.#checkRateSoon();
      };
      this.#dispatcher.limitRate(
        given.strict
          ? new StrictWindow(cap, interval, opened)
          : new FixedWindows(cap, interval, Boolean(carryOver), this, opened, Boolean(rules.isTen)),
      );
    } else if (given.strict) {
      const need = interval === 0 ? 'a non-zero `interval`' : 'a finite `intervalCap`';
      throw new TypeError(`The \`strict\` option requires ${need}`);
    }
    this.#dispatcher.engine.setConcurrency(rules.checkLimit('concurrency', given.concurrency));
    if (given.autoStart === false) this.#dispatcher.engine.pause();
    this.timeout = optional(rules.checkTimeout, 'timeout', given.timeout);
    this.#throwOnTimeout = given.throwOnTimeout === true;
  }

  /** Adds a task and resolves to its result. */
  add<Result>(fn: Task<Result>, options?: Partial<EnqueueOptionsType>): Promise<Result> {
    const {isTen} = this.#rules;
    const isBehind = isTen && this.#waiting.size > 0;
    let job: Job;
    try {
      job = new Job(fn, options?.id ?? ++this.#lastId, options, this.timeout, this.#rules);
      if (isTen && job.signal?.aborted) throw job.signal.reason;
      this.#waiting.add(job, options);
    } catch (error) {
      return Promise.reject(error);
    }
    const {signal} = job;
    if (signal?.aborted) {
      this.#abort(job);
    } else {
      if (signal) this.#signals.add(signal, job);
      this.#checkRateSoon();
      this.#emit('add');
      if (isBehind) this.#offerAll();
      else this.#offer();
      if (job.startTime === undefined) this.#waits(job);
      else job.startedAtOnce();
    }
    return job.result.promise as Promise<Result>;
  }

  /** Adds several tasks and resolves to their results in order. */
  addAll<Result>(
    fns: readonly Task<Result>[],
    options?: Partial<EnqueueOptionsType>,
  ): Promise<Result[]> {
    return rejecting(() => all(fns.map(fn => this.add(fn, options))));
  }

  /** Lifts `pause` and `autoStart: false`. */
  start(): this {
    if (!this.isPaused) return this;
    this.#offerAllAfter(engine => engine.resume());
    return this;
  }

  pause(): void {
    this.#dispatcher.engine.pause();
  }

  /** Removes the waiting tasks. Running ones go on. */
  clear(): void {
    const error = this.#rules.clearError();
    for (const job of this.#waiting.clear()) {
      markHandled(job.result.promise);
      if (error) this.#dismiss(job, error);
      else if (job.signal) this.#signals.delete(job.signal, job);
    }
    if (this.#rules.isTen) this.#offer();
    this.#checkRate();
    if (!this.#rules.isTen) this.#offer();
    this.#emitNext();
  }

  /** @throws `ReferenceError` if no task of that id waits. */
  setPriority(id: string, priority: number): void {
    checkFinite('priority', priority);
    if (this.#rules.isTen) this.#waiting.find(id).priority = priority;
    this.#waiting.setPriority(id, priority);
  }

  get concurrency(): number {
    return this.#dispatcher.engine.concurrency;
  }

  set concurrency(value: number) {
    this.#rules.checkLimit('concurrency', value);
    this.#offerAllAfter(engine => engine.setConcurrency(value));
  }

  /** Tasks waiting. */
  get size(): number {
    return this.#waiting.size;
  }

  /** Tasks waiting that match, which for the default `queueClass` means by `priority`. */
  sizeBy(options: Readonly<Partial<EnqueueOptionsType>>): number {
    return this.#waiting.sizeBy(options);
  }

  /** Tasks running. */
  get pending(): number {
    return this.#dispatcher.running;
  }

  get isPaused(): boolean {
    return this.#dispatcher.engine.isPaused;
  }

  /** Whether tasks wait and `intervalCap` has been reached. */
  get isRateLimited(): boolean {
    return this.#rules.isTen ? this.#isSpent : this.#rateLimited;
  }

  /** Whether tasks wait for a slot or for the rate limit. */
  get isSaturated(): boolean {
    return this.#waiting.size > 0 && (this.pending === this.concurrency || this.#rateLimited);
  }

  get runningTasks(): readonly RunningTask[] {
    return this.#running.toArray().map(job => job.describe());
  }

  /** Resolves at the next `empty` event, or at once if no task waits. */
  async onEmpty(): Promise<void> {
    if (this.#waiting.size === 0) return;
    if (this.#rules.isTen) await this.#next(['empty', 'active'], () => this.#waiting.size === 0);
    else await this.#next(['empty']);
  }

  async onSizeLessThan(limit: number): Promise<void> {
    const isBelow = (): boolean => this.#waiting.size < limit;
    if (!isBelow()) await this.#next(['next', 'active'], isBelow);
  }

  async onIdle(): Promise<void> {
    if (this.#waiting.size + this.pending > 0) await this.#next(['idle']);
  }

  async onPendingZero(): Promise<void> {
    if (this.pending > 0) await this.#next(['pendingZero']);
  }

  async onRateLimit(): Promise<void> {
    if (this.#rules.isTen) this.#checkRate();
    if (!this.isRateLimited) await this.#next(['rateLimit']);
  }

  async onRateLimitCleared(): Promise<void> {
    if (this.#rules.isTen) this.#checkRate();
    if (this.isRateLimited) await this.#next(['rateLimitCleared']);
  }

  /** Rejects with the next error of any task. */
  onError(): Promise<never> {
    return new Promise((_, reject) => this.once('error', reject));
  }

  /** @internal */
  [INSPECT](...args: InspectArguments): unknown {
    const {size, pending, concurrency, isPaused, isRateLimited} = this;
    return inspected(this, {size, pending, concurrency, isPaused, isRateLimited}, args);
  }

  /** @internal Vue leaves an object with a tag alone, where its proxy would hide `#private`. */
  get [Symbol.toStringTag](): string {
    return 'PQueue';
  }

  /** @internal */
  protected listenerAdded(): void {
    this.#hasListeners = true;
  }

  get #isHeard(): boolean {
    return this.#hasListeners || this.emit !== Emitter.prototype.emit;
  }

  #waits(job: Job): void {
    job.asyncContext = captureContext();
    // Its slot may hang on a timeout.
    Scheduler.engineOf(this.#timeouts)?.renewCallbacks();
  }

  #run(job: Job): Promise<Job> {
    const {isTen} = this.#rules;
    if (isTen && job.signal?.aborted) return this.#skip(job);
    this.#running.push(job, 0);
    job.startTime = wallClock();
    this.#checkRateSoon();
    try {
      if (job.signal?.aborted) {
        // It could not be taken out of a `queueClass` that has no `remove`.
        this.#dispatcher.window?.refund();
        leaveLine(job);
        throw reasonOf(job.signal);
      }
      // An abort reaches running jobs in the order in which their functions were called (10) or returned.
      if (isTen && job.signal) this.#signals.moveToBack(job.signal, job);
      const outcome = isTen
        ? job.callAbortably(this.#getTimeouts, this.#rules)
        : job.call(this.#getTimeouts);
      if (!isTen && job.signal?.aborted === false) this.#signals.moveToBack(job.signal, job);
      return Promise.resolve(outcome).then(
        result => this.#end(job, 'completed', result),
        error => this.#fail(job, error),
      );
    } catch (error) {
      return Promise.resolve(this.#fail(job, error));
    }
  }

  /** Its turn has come between the abort of its signal and the news of that. */
  #skip(job: Job): Promise<Job> {
    this.#dismiss(job, job.signal!.reason);
    this.#dispatcher.engine.atomically(() => {
      this.#dispatcher.decline();
      this.#emitNext();
      this.#offerAll();
    });
    return Promise.resolve(job);
  }

  readonly #getTimeouts = (): Scheduler => (this.#timeouts ??= new Scheduler());

  #fail(job: Job, error: unknown): Job {
    if (!job.timedOutWith(error)) return this.#end(job, 'error', error);
    const throws = job.throwOnTimeout ?? this.#throwOnTimeout;
    const timeoutError = this.#rules.timeoutError(job.timeoutMessage, throws);
    return this.#end(job, timeoutError && 'error', timeoutError);
  }

  #end(job: Job, event: 'completed' | 'error' | undefined, value: unknown): Job {
    job.outcome = event === 'error' ? 'rejected' : 'resolved';
    job.value = value;
    if (event !== undefined && this.#isHeard) {
      // The caller comes before any microtask that a listener queues.
      if (!job.delivers) void Promise.resolve().then(() => job.deliver());
      emitSafely(this as EventEmitter, event, value);
    }
    leaveLine(job);
    if (job.signal) this.#signals.delete(job.signal, job);
    return job;
  }

  /** As in p-queue, a job's slot is free, and its caller told, a microtask after its event. */
  #release(job: Job | undefined): void {
    if (job?.delivers === false) job.deliver();
    if (this.pending === 0) this.#emit('pendingZero');
    this.#moveOn();
  }

  #abort(job: Job): void {
    if (job.abort) return job.abort(reasonOf(job.signal!));
    this.#waiting.remove(job);
    this.#dismiss(job, reasonOf(job.signal!));
    this.#moveOn();
  }

  /** Rejects a job that has not started. */
  #dismiss(job: Job, error: unknown): void {
    if (job.signal) this.#signals.delete(job.signal, job);
    void Promise.resolve().then(() => job.result.reject(error));
  }

  #moveOn(): void {
    if (this.#rules.isTen) this.#offerAll();
    else this.#offer();
    this.#emitNext();
  }

  #emitNext(): void {
    this.#checkRateSoon();
    this.#emit('next');
  }

  /** As in p-queue, `empty` and `idle` come whenever a start is tried and nothing waits. */
  #offer(): boolean {
    const {isTen} = this.#rules;
    // Version 10 tells of the end of a window even while it is paused.
    if (isTen && this.isPaused && this.#isSpent) this.#dispatcher.window!.blockedUntil();
    if (this.#waiting.size > 0) return this.#dispatcher.offer();
    this.#dispatcher.withdraw();
    this.#emit('empty');
    if (this.pending === 0 && !(isTen && this.#waiting.size > 0)) this.#emit('idle');
    return false;
  }

  #offerAll(): void {
    while (this.#offer());
  }

  /** The jobs that a change makes room for are offered here, so that p-queue's events come. */
  #offerAllAfter(change: (engine: Engine) => void): void {
    const {engine} = this.#dispatcher;
    engine.atomically(() => {
      change(engine);
      if (this.#waiting.size > 0 || !this.#rules.isTen) this.#offerAll();
    });
  }

  #checkRateSoon(): void {
    if (this.#rateCheckDue || this.#dispatcher.window === undefined) return;
    this.#rateCheckDue = true;
    void Promise.resolve().then(() => {
      this.#rateCheckDue = false;
      this.#checkRate();
    });
  }

  get #isSpent(): boolean {
    return this.#waiting.size > 0 && this.#dispatcher.window?.isSpent === true;
  }

  #checkRate(): void {
    const limited = this.#isSpent;
    if (limited === this.#rateLimited) return;
    this.#rateLimited = limited;
    this.#emit(limited ? 'rateLimit' : 'rateLimitCleared');
  }

  #emit(event: EventName): void {
    if (this.#isHeard) emitSafely(this as EventEmitter, event);
  }

  async #next(events: EventName[], isDue = (): boolean => true): Promise<void> {
    return new Promise(resolve => {
      const listener = (): void => {
        if (!isDue()) return;
        for (const event of events) this.off(event, listener);
        resolve();
      };
      for (const event of events) this.on(event, listener);
    });
  }
}
