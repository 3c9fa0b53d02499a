// One call of `PQueue.add`, and what it resolves to on a timeout or an abort.

import type {Lane, Member} from '../scheduler/line.js';
import {defer, type Deferred, noop} from '../scheduler/promises.js';
import type {Scheduler} from '../scheduler/scheduler.js';
import type {Scope} from '../scheduler/scope.js';
import type {TaskContext} from '../scheduler/types.js';
import type {QueueAddOptions, RunFunction, RunningTask, Task} from './types.js';

/** What a task that runs too long rejects with, if `throwOnTimeout` is set. */
export class TimeoutError extends Error {
  override readonly name = 'TimeoutError';
}

export class Job implements Member<Job> {
  lane: Lane<Job> | undefined = undefined;
  previous: Job | undefined = undefined;
  next: Job | undefined = undefined;
  scope: Scope | undefined = undefined;
  startTime: number | undefined = undefined;
  readonly result = defer<unknown>();
  /** Settles a microtask after `result`: the caller resumes when `pending` is up to date. */
  readonly promise = new Promise(resolve => resolve(this.result.promise));
  /** Rejects if the signal aborts while the job runs. */
  aborted: Deferred<never> | undefined = undefined;
  /** What `queueClass` is given. */
  readonly run: RunFunction;
  private context: TaskContext | undefined = undefined;

  constructor(
    private readonly fn: Task<unknown>,
    readonly options: QueueAddOptions,
    execute: (job: Job) => Promise<void>,
  ) {
    this.run = () => this.scope?.runInAsyncScope(execute, undefined, this) ?? execute(this);
  }

  /** Calls the function. `timeouts` gives the unlimited scheduler that times it. */
  call(timeouts: () => Scheduler): unknown {
    const {fn} = this;
    const {signal, timeout} = this.options;
    if (signal) this.aborted = defer<never>();
    this.aborted?.promise.catch(noop);
    const operation = fn({signal});
    let outcome = operation;
    if (timeout !== undefined) {
      const watch = (context: TaskContext): unknown => ((this.context = context), operation);
      Promise.resolve(operation).catch(noop);
      // The `finally` keeps p-queue's order among tasks that end in the same tick.
      outcome = timeouts()
        .add(watch, {timeout, signal: signal ?? undefined})
        .finally(noop);
    }
    return this.aborted ? Promise.race([outcome, this.aborted.promise]) : outcome;
  }

  /** Whether the error is this job's own timeout, and not one that its function passed on. */
  timedOutWith(error: unknown): boolean {
    return this.context?.signal.aborted === true && this.context.signal.reason === error;
  }

  describe(): RunningTask {
    const {id, priority = 0, timeout} = this.options;
    const startTime = this.startTime!;
    const timeoutRemaining = timeout && Math.max(0, startTime + timeout - Date.now());
    return {id, priority, startTime, timeout, timeoutRemaining};
  }
}
