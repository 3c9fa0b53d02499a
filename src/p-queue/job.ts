// One call of `PQueue.add`, and how a timeout or an abort cuts it short.

import type {AsyncContext} from '../host/async-context.js';
import {wallClock} from '../host/clock.js';
import {Attempt, type Scheduler, type TaskContext} from '../scheduler/index.js';
import {checkSignal, optional} from '../support/check.js';
import type {Lane, Member} from '../support/priority-line.js';
import {defer, noop, rejecting} from '../support/promises.js';
import {checkPriority, type Rules} from './rules.js';
import type {QueueAddOptions, RunningTask, Task} from './types.js';

export class Job implements Member<Job> {
  lane: Lane<Job> | undefined = undefined;
  previous: Job | undefined = undefined;
  next: Job | undefined = undefined;
  asyncContext: AsyncContext | undefined = undefined;
  startTime: number | undefined = undefined;
  /** It tells its caller itself, and is not to be asked to. */
  delivers = false;
  /** Cuts the job short. Set once it runs, if it has a signal. */
  abort: ((reason: unknown) => void) | undefined = undefined;
  outcome: 'resolved' | 'rejected' | undefined = undefined;
  value: unknown = undefined;
  readonly result = defer<unknown>();
  priority: number;
  readonly signal: AbortSignal | undefined;
  readonly timeout: number | undefined;
  readonly throwOnTimeout: boolean | undefined;
  private context: TaskContext | undefined = undefined;

  /** An automatic id stays a number until it is asked for. */
  constructor(
    private readonly fn: Task<unknown>,
    private readonly rawId: string | number,
    options: QueueAddOptions | undefined,
    defaultTimeout: number | undefined,
    rules: Rules,
  ) {
    // An explicit `timeout: undefined` switches the default off.
    const timeout = 'timeout' in Object(options) ? options!.timeout : defaultTimeout;
    this.timeout = optional(rules.checkTimeout, 'timeout', timeout);
    this.signal = options?.signal ? checkSignal('signal', options.signal) : undefined;
    this.priority = options?.priority ?? 0;
    if (rules.isTen) optional(checkPriority, 'priority', options?.priority);
    this.throwOnTimeout = options?.throwOnTimeout;
  }

  get id(): string {
    return String(this.rawId);
  }

  /** p-queue tells the caller of a job that ends right after its `add` one microtask later. */
  startedAtOnce(): void {
    this.delivers = true;
    void Promise.resolve().then(() => {
      if (this.outcome === undefined) this.delivers = false;
      else void Promise.resolve().then(() => this.deliver());
    });
  }

  /** Calls the function. `timeouts` gives the unlimited scheduler that times it. */
  call(timeouts: () => Scheduler): unknown {
    const {fn, signal, timeout} = this;
    const aborted = signal && this.untilAborted();
    let outcome = fn({signal});
    if (timeout !== undefined) outcome = this.time(outcome, timeouts());
    return aborted ? Promise.race([outcome, aborted]) : outcome;
  }

  /** Calls it as version 10 does, where the timeout is one more cause of an abort, and an abort wins a tie. */
  callAbortably(timeouts: () => Scheduler, rules: Rules): unknown {
    const {fn, timeout} = this;
    const controller = timeout === undefined ? undefined : new AbortController();
    const signal = controller?.signal ?? this.signal;
    if (signal === undefined) return rejecting(() => fn({signal}) as Promise<unknown>);
    const aborted = this.untilAborted(controller);
    const ended = defer();
    const expire = (): void => this.abort!(rules.timeoutError(this.timeoutMessage, true));
    const watch = (context: TaskContext): unknown => {
      Attempt.onAbort(context as Attempt, expire);
      return ended.promise;
    };
    if (controller) timeouts().add(watch, {timeout}).catch(noop);
    const outcome = Promise.race([aborted, (async () => fn({signal}))()]);
    void outcome.catch(noop).then(() => ended.resolve());
    return outcome;
  }

  get timeoutMessage(): string {
    return `Task timed out after ${this.timeout}ms`;
  }

  /** Whether the error is this job's own timeout, and not one that its function passed on. */
  timedOutWith(error: unknown): boolean {
    const aborted = this.context && Attempt.aborted(this.context as Attempt);
    return aborted !== undefined && aborted.reason === error;
  }

  /** Settles the caller's promise with `value`. */
  deliver(): void {
    if (this.outcome === 'rejected') this.result.reject(this.value);
    else this.result.resolve(this.value);
  }

  describe(): RunningTask {
    const {id, priority, timeout} = this;
    const startTime = this.startTime!;
    const timeoutRemaining = timeout && Math.max(0, startTime + timeout - wallClock());
    return {id, priority, startTime, timeout, timeoutRemaining};
  }

  private untilAborted(controller?: AbortController): Promise<never> {
    const {promise, reject} = defer<never>();
    this.abort = reason => (reject(reason), controller?.abort(reason));
    promise.catch(noop);
    return promise;
  }

  private time(operation: unknown, scheduler: Scheduler): Promise<unknown> {
    const promise = Promise.resolve(operation);
    const watch = (context: TaskContext): unknown => ((this.context = context), promise);
    const timed = scheduler.add(watch, {timeout: this.timeout, signal: this.signal});
    promise.catch(noop);
    // The `finally` keeps p-queue's order among tasks that end in the same tick.
    return timed.finally(noop);
  }
}
