// The life of a task:
//
//   new ─► (outside) ─► (waiting) ─► running ─► settled
//                           ▲           │
//                           └─ delayed ◄┘
//
// Invariants: a task settles exactly once; every count is right before any user code is called, so
// tasks and listeners may call back in at will; and when the engine gives up control, no task waits
// that could run.

import {TaskExpiredError, TaskTimeoutError} from '../errors/index.js';
import {Alarms} from './alarms.js';
import {Backlog} from './backlog.js';
import {now} from './clock.js';
import {Context} from './context.js';
import {Intake} from './intake.js';
import {leaveLine} from './line.js';
import {delayBeforeRetry, type Policy} from './policy.js';
import {Reporter} from './reporter.js';
import {captureScope} from './scope.js';
import {Slice} from './slice.js';
import {type Slot, Slots} from './slots.js';
import {costOf, type Extras, type Outcome, type Task} from './task.js';
import {Throttle, type Wake} from './throttle.js';

interface Fixed {
  maxSize?: number | undefined;
  holdSlot?: boolean | undefined;
  keyConcurrency?: number | undefined;
}

export class Engine {
  /** Whoever changes one of these calls `advance`. */
  concurrency = Infinity;
  paused = false;
  closed = false;
  defaults: Policy | undefined = undefined;
  throttle: Throttle | undefined = undefined;

  readonly intake: Intake;
  readonly backlog: Backlog;
  readonly slots = new Slots((slot, succeeded, value) => this.finish(slot, succeeded, value));
  readonly reporter = new Reporter();
  readonly slice = new Slice(() => this.advance(true));

  private readonly holdSlot: boolean;
  private readonly alarms = new Alarms<Task | Wake>(due =>
    this.atomically(() => {
      for (const subject of due) {
        if (typeof subject === 'function') subject();
        else this.ring(subject);
      }
    }),
  );
  /** The one re-entrancy guard: while it is above 0, `advance` is owed by the outermost call. */
  private depth = 0;
  private owed = false;
  /** Clients that are about to submit more. */
  private expected = 0;
  /** There has been work since the last `idle` event. */
  private busy = false;

  constructor({maxSize = Infinity, holdSlot = false, keyConcurrency = 1}: Fixed = {}) {
    this.holdSlot = holdSlot;
    this.intake = new Intake(this, maxSize);
    this.backlog = new Backlog(keyConcurrency);
  }

  get hasWaiting(): boolean {
    return this.backlog.size + this.intake.outside.size > 0;
  }

  get isIdle(): boolean {
    return this.slots.taken + this.expected === 0 && !this.hasWaiting;
  }

  hasFreeSlot(): boolean {
    return this.slots.taken < this.concurrency && !this.paused && !this.slice.spent;
  }

  ensureThrottle(): Throttle {
    return (this.throttle ??= new Throttle(this.alarms));
  }

  // ── The run loop ──

  /** When `resuming` after a turn of the event loop, starts use up the slice too. */
  advance(resuming = false): void {
    this.owed = this.depth > 0;
    if (this.owed) return;
    this.depth++;
    while (this.intake.admitOne() || this.startOne()) if (resuming) this.slice.tick();
    this.depth--;
    if (this.throttle !== undefined && !this.hasWaiting) this.throttle.rest();
    if (this.slots.taken > 0) return;
    this.reporter.reached('noneRunning');
    if (this.busy && this.isIdle) this.becomeIdle();
  }

  /** Makes several changes with no queued task starting in between. */
  atomically(change: () => void): void {
    this.depth++;
    change();
    this.depth--;
    this.advance();
  }

  /** Holds back `idle` for a client that is about to submit more (+1), or no longer is (-1). */
  expect(change: 1 | -1): void {
    this.expected += change;
    this.becomeBusy();
    this.advance();
  }

  // ── Waiting ──

  /** Accepts a task into the backlog and starts nothing. */
  queue(task: Task): void {
    if (task.state === 'new') this.beginWait(task);
    this.backlog.add(task);
    if (this.reporter.followsTasks) this.reporter.emitTask('add', task);
  }

  beginWait(task: Task): void {
    this.becomeBusy();
    task.scope ??= captureScope();
    const maxWait = task.extras?.policy?.maxWait;
    if (maxWait !== undefined) this.setAlarm(task, now() + maxWait);
  }

  /** Starts the next task if it may start. Returns whether the backlog has changed. */
  startOne(): boolean {
    if (this.backlog.size === 0 || !this.hasFreeSlot()) return false;
    const task = this.backlog.peek();
    if (task === undefined) return false;
    if (this.turnAway(task)) return true;
    if (this.throttle !== undefined && !this.throttle.allows(costOf(task))) return false;
    this.backlog.take(task);
    this.reporter.reached(this.backlog.size);
    this.start(task);
    return true;
  }

  /** Ends a task whose expiry is overdue, or whose cost can never fit the rate limit. */
  turnAway(task: Task): boolean {
    const expiry = task.extras?.alarm;
    const refusal = this.throttle?.meter?.refusal(costOf(task));
    if (expiry !== undefined && expiry.rank < now()) this.ring(task);
    else if (refusal !== undefined) this.settle(task, 'refused', refusal);
    return task.state === 'settled';
  }

  // ── Running ──

  start(task: Task): void {
    const {extras, state: from} = task;
    const emptied = from === 'waiting' && this.backlog.size === 0;
    const meter = this.throttle?.meter;
    this.becomeBusy();
    const slot = this.slots.take(task);
    this.occupy(slot, task, extras === undefined ? 1 : this.beginAttempt(task, extras));
    meter?.charge(costOf(task));
    if (this.reporter.followsTasks) {
      if (from !== 'waiting') this.reporter.emitTask('add', task);
      if (task.state === 'running') this.reporter.emitTask('active', task);
      if (emptied) this.reporter.emit('empty');
    }
    if (task.state !== 'running')
      meter?.refund(); // A listener has aborted it.
    else if (from === 'new') this.call(slot);
    else task.scope!.runInAsyncScope(this.call, this, slot);
    meter?.called();
  }

  private beginAttempt(task: Task, extras: Extras): number {
    this.cancelAlarm(task);
    if (extras.policy?.retries) task.scope ??= captureScope();
    if (extras.attempt === 0 && extras.key !== undefined) this.backlog.keys.hold(task);
    return ++extras.attempt;
  }

  private occupy(slot: Slot, task: Task, attempt: number): void {
    task.state = 'running';
    this.slots.assign(slot, task, new Context(attempt), this.slice.roughNow());
  }

  private call(slot: Slot): void {
    const task = slot.task!;
    const timeout = task.extras?.policy?.timeout;
    const deadline = timeout === undefined ? undefined : now() + timeout;
    slot.inProgress = true;
    try {
      Promise.resolve(task.client.run(task, slot.context!)).then(slot.onValue, slot.onError);
    } catch (error) {
      Promise.reject(error).catch(slot.onError);
    }
    // Set after the call, so that a timer of the task's own that is due at the same moment wins.
    if (deadline !== undefined && task.state === 'running') this.setAlarm(task, deadline);
  }

  /** The function in this slot has settled. */
  private finish(slot: Slot, succeeded: boolean, value: unknown): void {
    slot.inProgress = false;
    const {task} = slot;
    if (task === undefined) return; // Given up on, and nobody waits for it.
    this.slice.tick();
    if (task.state !== 'running' || task.place !== slot.position) this.stopLingering(slot, task);
    else if (!succeeded) this.fail(task, 'failed', value);
    else if (task.extras === undefined && this.mayRelay()) this.relay(slot, task, value);
    else this.settle(task, 'succeeded', value);
  }

  private mayRelay(): boolean {
    if (this.throttle !== undefined || this.reporter.followsTasks || this.closed) return false;
    if (this.paused || this.slice.spent || this.intake.outside.size > 0) return false;
    return this.slots.taken <= this.concurrency;
  }

  /**
   * `settle` and `start` in one for plain tasks, when nobody could see the slot being free in
   * between. Handing it straight on saves about a third of the cost of a task.
   */
  private relay(slot: Slot, task: Task, value: unknown): void {
    const {client} = task;
    this.reporter.succeeded++;
    client.settled(task, 'succeeded', value);
    if (this.backlog.size === 0 && client.reload?.(task)) {
      this.occupy(slot, task, 1);
      return this.call(slot); // Still in the async context that it needs.
    }
    task.state = 'settled';
    const next = this.backlog.takePlainAfter(task);
    this.depth++;
    if (next === undefined) {
      this.free(slot, task);
      client.refill?.();
    } else {
      this.occupy(slot, next, 1);
      this.reporter.reached(this.backlog.size);
      next.scope!.runInAsyncScope(this.call, this, slot);
    }
    this.depth--;
    if (next === undefined || this.owed) this.advance();
  }

  // ── Failing ──

  /** The task's alarm is its timeout, its expiry or the end of its retry delay. */
  private ring(task: Task): void {
    const {policy, lingering} = task.extras!;
    this.cancelAlarm(task);
    if (task.state === 'running') {
      this.fail(task, 'timedOut', new TaskTimeoutError(policy!.timeout!));
    } else if (task.state !== 'delayed') {
      this.settle(task, 'refused', new TaskExpiredError(policy!.maxWait!));
    } else if (!lingering) {
      this.backlog.take(task);
      this.backlog.add(task);
    }
  }

  private fail(task: Task, outcome: 'failed' | 'timedOut', error: unknown): void {
    const slot = this.slots.of(task);
    if (slot.interruption !== undefined) return this.settle(task, 'aborted', slot.interruption);
    let delay: number | undefined;
    try {
      const {attempt} = slot.context!;
      delay = delayBeforeRetry(task.extras?.policy, error, attempt, outcome === 'timedOut');
    } catch (policyError) {
      error = policyError;
    }
    // The policy's callbacks may have called the task off.
    if (task.state !== 'running') return;
    if (delay === undefined || slot.interruption) return this.settle(task, outcome, error);
    this.atomically(() => {
      const abandoned = this.vacate(task);
      this.backlog.addDelayed(task);
      if (delay > 0) this.setAlarm(task, now() + delay);
      else this.ring(task);
      if (abandoned !== undefined) Context.abort(abandoned, error);
      this.reporter.retrying(task, error);
    });
  }

  // ── Ending ──

  /** Ends a task now, wherever it is. A running function is told to stop and is not waited for. */
  drop(task: Task, outcome: 'aborted' | 'refused', error: unknown): void {
    if (task.state !== 'settled') this.settle(task, outcome, error);
  }

  /** Like aborting, but a running attempt is waited for, and its success still counts. */
  interrupt(task: Task, error: Error): void {
    const slot = task.state === 'running' ? this.slots.of(task) : undefined;
    if (!slot?.inProgress) return this.drop(task, 'aborted', error);
    slot.interruption = error;
    Context.abort(slot.context!, error);
  }

  private settle(task: Task, outcome: Outcome, value: unknown): void {
    const from = task.state;
    const queued = from === 'waiting' || from === 'delayed';
    let abandoned: Context | undefined;
    this.depth++;
    if (from === 'running') abandoned = this.vacate(task);
    else if (queued) this.withdraw(task);
    else leaveLine(task);
    const emptied = queued && this.backlog.size === 0;
    task.state = 'settled';
    if (task.extras !== undefined) {
      this.cancelAlarm(task);
      this.releaseKey(task, task.extras);
    }
    this.reporter.count(outcome);
    task.client.settled(task, outcome, value);
    if (abandoned !== undefined) Context.abort(abandoned, value);
    this.reporter.emitOutcome(task, from === 'running', outcome, value);
    if (emptied) this.reporter.emit('empty');
    task.client.refill?.();
    this.depth--;
    this.advance();
  }

  private withdraw(task: Task): void {
    this.backlog.remove(task);
    this.backlog.unpark(task.client);
    this.reporter.reached(this.backlog.size);
  }

  /** Parts a task from its slot. Returns the attempt's context if its function is still going. */
  private vacate(task: Task): Context | undefined {
    const slot = this.slots.of(task);
    const abandoned = slot.inProgress ? slot.context : undefined;
    if (task.extras !== undefined) this.cancelAlarm(task);
    if (abandoned === undefined || !this.holdSlot) this.free(slot, task);
    else if (task.extras?.key !== undefined) task.extras.lingering = true;
    return abandoned;
  }

  /** Under `holdSlot`, a function that was given up on has settled at last. */
  private stopLingering(slot: Slot, task: Task): void {
    this.free(slot, task);
    if (task.extras?.lingering) {
      task.extras.lingering = false;
      if (task.state === 'settled') this.releaseKey(task, task.extras);
      else if (task.extras.alarm === undefined) this.ring(task);
    }
    this.advance();
  }

  private free(slot: Slot, task: Task): void {
    this.slots.free(slot);
    this.backlog.unpark(task.client);
  }

  private releaseKey(task: Task, {attempt, key, lingering}: Extras): void {
    if (attempt > 0 && key !== undefined && !lingering) this.backlog.keys.release(task);
  }

  private setAlarm(task: Task, at: number): void {
    task.extras!.alarm = this.alarms.set(at, task);
  }

  private cancelAlarm(task: Task): void {
    this.alarms.cancel(task.extras!.alarm);
    task.extras!.alarm = undefined;
  }

  private becomeBusy(): void {
    if (this.busy) return;
    this.busy = true;
    this.slice.wake();
  }

  private becomeIdle(): void {
    this.busy = false;
    this.slice.rest();
    this.slots.trim();
    this.reporter.reached('idle');
    this.reporter.emit('idle');
    this.reporter.emit('drained');
  }
}
