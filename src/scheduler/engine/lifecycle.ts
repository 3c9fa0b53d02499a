// The life of a task, from its start to its end. `engine.ts` decides which task starts when.
//
//   new ─► (awaitingRoom) ─► (waiting) ─► running ─► settled
//                                 ▲          │
//                                 └ delayed ◄┘
//
// Invariants: a task settles exactly once; and every count is right before any user code is called, so
// tasks and listeners may call back in at will.

import {TaskExpiredError, TaskTimeoutError} from '../../errors/index.js';
import {captureContext} from '../../host/async-context.js';
import {debug} from '../../host/debug.js';
import {TimeSlice} from '../../host/time-slice.js';
import {TimerQueue} from '../../host/timer-queue.js';
import {turnMeter, wholeMs} from '../../host/turn-meter.js';
import {describeError} from '../../support/describe-error.js';
import {leaveLine} from '../../support/priority-line.js';
import type {Ending} from '../limits/limit.js';
import type {Limiter} from '../limits/limiter.js';
import {Attempt} from './attempt.js';
import {Backlog} from './backlog.js';
import {Deadlines} from './deadlines.js';
import {delayBeforeRetry} from './policy.js';
import {Reporter} from './reporter.js';
import {type Slot, Slots} from './slots.js';
import {
  idOf,
  labelOf,
  type Outcome,
  type Source,
  type State,
  type Task,
  type TaskDetails,
} from './task.js';

export abstract class Lifecycle {
  readonly reporter = new Reporter();
  readonly backlog: Backlog;
  protected readonly slots = new Slots((slot, ok, value) => this.finish(slot, ok, value));
  protected readonly slice = new TimeSlice(() => this.advance(true));
  limiter: Limiter | undefined = undefined;
  protected timerQueue: TimerQueue<Task | (() => void)> | undefined = undefined;
  protected deadlines: Deadlines | undefined = undefined;
  /** The one re-entrancy guard: while it is above 0, `advance` is owed by the outermost call. */
  protected depth = 0;
  /** There has been work since the last `idle` event. */
  protected busy = false;
  /** The sources that have values, and nothing to do but wait for their keys. */
  protected stalled: Set<Source> | undefined = undefined;

  constructor(
    readonly maxSize: number,
    keyConcurrency: number,
    private readonly holdSlot: boolean,
  ) {
    this.backlog = new Backlog(
      keyConcurrency,
      task => this.limiter?.heldBackBy(task),
      () => this.timers.now(),
    );
  }

  /** Starts all that may start. */
  abstract advance(resuming?: boolean): void;

  /** Whether the next value of a source that has a slot would get that slot, with nobody to tell. */
  abstract get isUncontested(): boolean;

  /** Makes several changes with no queued task starting in between. */
  atomically(change: () => void): void {
    this.depth++;
    change();
    this.depth--;
    this.advance();
  }

  /** What stages have waiting counts as far as `maxSize` leaves room, and a stalled one counts as one. */
  get size(): number {
    const {size, ofSources} = this.backlog;
    return Math.min(size + (this.stalled?.size ?? 0), Math.max(this.maxSize, size - ofSources));
  }

  // ── Running ──

  start(task: Task): void {
    const {details, state: from} = task;
    const {reporter, limiter} = this;
    if (reporter.isAwaited) reporter.sizeIs(this.size);
    this.becomeBusy();
    const permits = limiter?.charge(task);
    const attempt = new Attempt(
      details === undefined ? 1 : this.beginAttempt(task, details),
      permits,
    );
    if (reporter.isTiming) reporter.timeStart(task);
    task.state = 'running';
    const slot = this.slots.take(task, attempt, turnMeter.roughMs ?? wholeMs());
    if (permits !== undefined) slot.permits = permits;
    if (reporter.followsTasks && !this.announceStart(task, from))
      return limiter?.refund(task, permits);
    // A one-off task that starts at once is in its caller's async context already.
    if (from === 'new' && !task.client.isSource) this.call(slot);
    else task.asyncContext!.runInAsyncScope(this.call, this, slot);
    limiter?.called(permits);
  }

  /** Returns whether the task is still to run, since a listener may abort it. */
  private announceStart(task: Task, from: State): boolean {
    const emptied = from === 'waiting' && this.size === 0;
    if (from !== 'waiting') this.reporter.announce(task);
    if (task.state === 'running') this.reporter.active(task);
    if (emptied) this.reporter.emit('empty');
    return task.state === 'running';
  }

  private beginAttempt(task: Task, details: TaskDetails): number {
    this.cancelTimer(task);
    this.deadlines?.remove(task);
    details.delay &&= undefined;
    if (details.policy?.retries) task.asyncContext ??= captureContext(true);
    if (details.attempt === 0 && details.key !== undefined) this.backlog.keys.left(task, true);
    return ++details.attempt;
  }

  private call(slot: Slot): void {
    const task = slot.task!;
    const timeout = task.details?.policy?.timeout;
    const deadline = timeout === undefined ? undefined : this.startTime() + timeout;
    slot.inProgress = true;
    try {
      Promise.resolve(task.client.run(task, slot.context!)).then(slot.onValue, slot.onError);
    } catch (error) {
      Promise.reject(error).catch(slot.onError);
    }
    // Set after the call, so that a timer of the task's own that is due at the same moment wins.
    if (deadline !== undefined && task.state === 'running') this.setTimer(task, deadline);
  }

  /** Starts the timeout of a running task afresh, or stops it while the task waits for something that is not its work. */
  resetTimeout(task: Task, isOn: boolean): void {
    const timeout = task.details?.policy?.timeout;
    if (timeout === undefined) return;
    this.cancelTimer(task);
    if (isOn) this.setTimer(task, this.timers.now() + timeout);
  }

  /** A limiter has just read the clock, unless listeners have run since. */
  private startTime(): number {
    return this.limiter && !this.reporter.followsTasks ? this.limiter.time : this.timers.now();
  }

  /** The function in this slot has settled. */
  private finish(slot: Slot, succeeded: boolean, value: unknown): void {
    slot.inProgress = false;
    const {task} = slot;
    if (task === undefined) return; // Given up on, and nobody waits for it.
    this.slice.tick();
    if (task.state !== 'running' || task.slot !== slot.position) this.releaseHeldSlot(slot, task);
    else if (!succeeded || (slot.interruption && Attempt.isCutShort(slot.context!)))
      this.fail(task, 'failed', value);
    else if (task.details !== undefined) this.succeed(task, task.details, value);
    else if (task.client.isSource && this.isUncontested) this.handOver(slot, task, value);
    else this.settle(task, 'succeeded', value);
  }

  /** Its timeout is cancelled once the next task has set its own, which saves clearing and setting the host's timer. */
  private succeed(task: Task, details: TaskDetails, value: unknown): void {
    const {timer} = details;
    details.timer = undefined;
    this.settle(task, 'succeeded', value);
    this.timerQueue?.cancel(timer);
  }

  /** What `settle` and `start` come to for a source's next value, without a new task and a new slot. */
  private handOver(slot: Slot, task: Task, value: unknown): void {
    const source = task.client as Source;
    this.depth++;
    this.reporter.count('succeeded');
    if (source.refill(task, value)) {
      this.slots.begin(slot, new Attempt(1), turnMeter.roughMs ?? wholeMs());
      task.asyncContext!.runInAsyncScope(this.call, this, slot);
    } else this.free(slot, task);
    source.feed();
    this.depth--;
    this.advance();
  }

  // ── Failing ──

  /** The task's timer is its timeout, its expiry or the end of its retry delay. */
  protected timeIsUp(task: Task): void {
    const {policy, abandonedStillRuns} = task.details!;
    const labels = {id: idOf(task), key: task.details!.key, stage: task.client.name};
    this.cancelTimer(task);
    if (task.state === 'running') {
      this.fail(task, 'timedOut', new TaskTimeoutError(policy!.timeout!, labels));
    } else if (task.state !== 'delayed') {
      this.settle(task, 'refused', new TaskExpiredError(policy!.maxWait!, labels));
    } else if (!abandonedStillRuns) {
      this.backlog.take(task);
      this.backlog.add(task, 'waiting');
    }
  }

  private fail(task: Task, outcome: 'failed' | 'timedOut', error: unknown): void {
    const slot = this.slots.of(task);
    if (slot.interruption !== undefined) return this.settle(task, 'aborted', slot.interruption);
    let delay: number | undefined;
    try {
      const {attempt} = slot.context!;
      const least = this.endAttempt(slot, outcome, error);
      if (task.state === 'running' && least < Infinity) {
        delay = delayBeforeRetry(task.details?.policy, error, attempt, outcome === 'timedOut');
        if (delay !== undefined) delay = Math.max(delay, least);
      }
    } catch (policyError) {
      error = policyError;
    }
    // The user's callbacks may have called the task off.
    if (task.state !== 'running') return;
    if (delay === undefined || task.client.hasStopped) return this.settle(task, outcome, error);
    const deadlines = task.details!.retryBy === undefined ? undefined : this.ensureDeadlines();
    if (deadlines?.isLate(task, delay)) return this.settle(task, outcome, error);
    this.atomically(() => {
      const abandoned = this.vacate(task, outcome);
      deadlines?.add(task, () => this.settle(task, outcome, error));
      this.delay(task, delay, error);
      if (abandoned !== undefined) Attempt.abort(abandoned, error);
      this.reporter.retrying(task, error);
      task.client.feed?.();
    });
  }

  private ensureDeadlines(): Deadlines {
    return (this.deadlines ??= new Deadlines(this.timers, task => {
      const {shared, own} = this.limiter?.holdsOf(task) ?? {};
      return Math.max(shared?.until ?? -Infinity, own?.until ?? -Infinity);
    }));
  }

  private delay(task: Task, ms: number, error: unknown): void {
    const details = task.details!;
    this.backlog.add(task, 'delayed');
    this.limiter?.changed(task);
    if (ms > 0 || debug) {
      const since = this.timers.now();
      const {reason = 'retryDelay', cause = describeError(error)} = details.delay ?? {};
      details.delay = {reason, cause, since, until: since + ms};
      debug?.(`retry ${details.attempt} of ${labelOf(task)} in ${Math.round(ms)} ms: ${cause}`);
    }
    if (ms > 0) this.setTimer(task, details.delay!.until!);
    else this.timeIsUp(task);
  }

  // ── Ending ──

  /** Ends a task now, wherever it is. A running function is told to stop and is not waited for. */
  drop(task: Task, outcome: 'aborted' | 'refused', error: unknown): void {
    if (task.state !== 'settled') this.settle(task, outcome, error);
  }

  /** Like aborting, but a running attempt is waited for, and its success counts unless it is cut short. */
  interrupt(task: Task, error: Error): void {
    const slot = task.state === 'running' ? this.slots.of(task) : undefined;
    if (!slot?.inProgress) return this.drop(task, 'aborted', error);
    slot.interruption = error;
    Attempt.abort(slot.context!, error);
  }

  protected settle(task: Task, outcome: Outcome, value: unknown): void {
    const from = task.state;
    this.depth++;
    const abandoned =
      from === 'running'
        ? this.vacate(task, outcome === 'succeeded' ? outcome : 'aborted')
        : undefined;
    const emptied = from !== 'running' && this.withdraw(task);
    task.state = 'settled';
    if (task.details !== undefined) this.releaseKey(task, task.details);
    this.limiter?.changed(task);
    this.reporter.count(outcome);
    task.client.settled(task, outcome, value, from);
    if (abandoned !== undefined) Attempt.abort(abandoned, value);
    if (this.reporter.isTiming) this.reporter.emitOutcome(task, from, outcome, value);
    if (emptied) this.reporter.emit('empty');
    task.client.feed?.();
    this.depth--;
    this.advance();
  }

  /** Takes a task that is not running out of its line. Returns whether it was the last to wait. */
  private withdraw(task: Task): boolean {
    const {state} = task;
    if (task.details !== undefined) this.cancelTimer(task);
    this.deadlines?.remove(task);
    if (state === 'awaitingRoom' || task.lane === undefined) return (leaveLine(task), false);
    this.backlog.remove(task);
    this.backlog.unpark(task.client);
    if (this.reporter.isAwaited) this.reporter.sizeIs(this.size);
    return state !== 'new' && this.size === 0;
  }

  /** Tells the limits, once, how the attempt in this slot has ended. */
  private endAttempt(slot: Slot, ending: Ending, error?: unknown): number {
    const {permits} = slot;
    if (permits === undefined) return 0;
    slot.permits = undefined;
    return this.limiter!.ended(permits, ending, error);
  }

  /** Parts a task from its slot. Returns the attempt's context if its function is still going. */
  private vacate(task: Task, ending: Ending): Attempt | undefined {
    const slot = this.slots.of(task);
    this.endAttempt(slot, ending);
    const abandoned = slot.inProgress ? slot.context : undefined;
    if (task.details !== undefined) this.cancelTimer(task);
    if (abandoned === undefined || !this.holdSlot) this.free(slot, task);
    else if (task.details?.key !== undefined) task.details.abandonedStillRuns = true;
    return abandoned;
  }

  /** Under `holdSlot`, a function that was given up on has settled at last. */
  private releaseHeldSlot(slot: Slot, task: Task): void {
    this.free(slot, task);
    if (task.details?.abandonedStillRuns) {
      task.details.abandonedStillRuns = false;
      if (task.state === 'settled') this.releaseKey(task, task.details);
      else if (task.details.timer === undefined) this.timeIsUp(task);
      this.limiter?.changed(task);
    }
    this.advance();
  }

  private free(slot: Slot, task: Task): void {
    this.slots.free(slot);
    this.backlog.unpark(task.client);
  }

  private releaseKey(task: Task, {attempt, key, abandonedStillRuns}: TaskDetails): void {
    if (attempt > 0 && key !== undefined && !abandonedStillRuns) this.backlog.keys.release(task);
  }

  /** Made on demand, like all that a short `map` does without. */
  get timers(): TimerQueue<Task | (() => void)> {
    return (this.timerQueue ??= this.createTimers());
  }

  /** Apart from the getter, where the closure would cost an allocation at every call. */
  private createTimers(): TimerQueue<Task | (() => void)> {
    return new TimerQueue(due =>
      this.atomically(() => {
        for (const subject of due) {
          if (typeof subject === 'function') subject();
          else if (subject.state !== 'settled') this.timeIsUp(subject);
        }
      }),
    );
  }

  protected setTimer(task: Task, at: number): void {
    task.details!.timer = this.timers.set(at, task);
  }

  cancelTimer(task: Task): void {
    const details = task.details!;
    if (details.timer === undefined) return;
    this.timers.cancel(details.timer);
    details.timer = undefined;
  }

  becomeBusy(): void {
    if (this.busy) return;
    this.busy = true;
    turnMeter.busy();
  }
}
