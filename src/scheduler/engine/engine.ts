// The life of a task:
//
//   new ─► (awaitingRoom) ─► (waiting) ─► running ─► settled
//                                ▲           │
//                                └─ delayed ◄┘
//
// Invariants: a task settles exactly once; every count is right before any user code is called, so
// tasks and listeners may call back in at will; and when the engine gives up control, no task waits
// that could run. Only the engine's methods change its state, and each of them keeps these.

import {
  QueueClosedError,
  TaskAbortedError,
  TaskExpiredError,
  TaskTimeoutError,
} from '../../errors/index.js';
import {captureContext} from '../../host/async-context.js';
import {TimeSlice} from '../../host/time-slice.js';
import {TimerQueue} from '../../host/timer-queue.js';
import {turnMeter, wholeMs} from '../../host/turn-meter.js';
import {leaveLine} from '../../support/priority-line.js';
import type {Ending, Limit, LimitHost, PaceReport, Permit} from '../limits/limit.js';
import {Limiter, type LimitOptions} from '../limits/limiter.js';
import type {Key, SchedulerSnapshot} from '../types.js';
import {Admission, type Admitter} from './admission.js';
import {Attempt} from './attempt.js';
import {Backlog} from './backlog.js';
import {delayBeforeRetry, type Policy} from './policy.js';
import {Reporter} from './reporter.js';
import {type Slot, Slots} from './slots.js';
import {type Client, idOf, isRetry, type Outcome, type Task, type TaskDetails} from './task.js';

export interface Settings {
  concurrency?: number | undefined;
  paused?: boolean | undefined;
  maxSize?: number | undefined;
  holdSlot?: boolean | undefined;
  keyConcurrency?: number | undefined;
  defaults?: Policy | undefined;
  limits?: LimitOptions | undefined;
}

export class Engine implements Admitter {
  readonly reporter = new Reporter();

  private slotCount: number;
  private paused: boolean;
  private closed = false;
  private policy: Policy | undefined;
  private limiter: Limiter | undefined = undefined;
  private readonly holdSlot: boolean;
  private readonly admission: Admission;
  private readonly backlog: Backlog;
  private readonly slots = new Slots((slot, succeeded, value) =>
    this.finish(slot, succeeded, value),
  );
  private readonly slice = new TimeSlice(() => this.advance(true));
  private timerQueue: TimerQueue<Task | (() => void)> | undefined = undefined;
  /** The one re-entrancy guard: while it is above 0, `advance` is owed by the outermost call. */
  private depth = 0;
  private owed = false;
  /** Clients that are about to submit more. */
  private expected = 0;
  /** There has been work since the last `idle` event. */
  private busy = false;

  constructor(settings: Settings = {}) {
    this.slotCount = settings.concurrency ?? Infinity;
    this.paused = settings.paused ?? false;
    this.policy = settings.defaults;
    this.holdSlot = settings.holdSlot ?? false;
    this.admission = new Admission(this, settings.maxSize ?? Infinity);
    this.backlog = new Backlog(settings.keyConcurrency ?? 1, task =>
      this.limiter?.heldBackBy(task),
    );
    if (settings.limits !== undefined) this.ensureLimiter(settings.limits);
  }

  // ── Looking ──

  get concurrency(): number {
    return this.slotCount;
  }

  /** The policy of tasks that bring none. */
  get defaults(): Policy | undefined {
    return this.policy;
  }

  get size(): number {
    return this.backlog.size;
  }

  get active(): number {
    return this.slots.taken;
  }

  get isPaused(): boolean {
    return this.paused || this.limiter?.isPaused === true;
  }

  get isClosed(): boolean {
    return this.closed;
  }

  get isIdle(): boolean {
    return this.slots.taken + this.expected === 0 && !this.hasWaiting;
  }

  private get hasWaiting(): boolean {
    return this.backlog.size + this.admission.awaitingRoom.size > 0;
  }

  get keyConcurrency(): number {
    return this.backlog.keyConcurrency;
  }

  /** A slot is free, and no task waits but for its own key or client. */
  hasIdleSlot(): boolean {
    return this.hasFreeSlot() && !this.isPaused && this.backlog.peek() === undefined;
  }

  /** Longest-running first. */
  slotsInUse(): readonly Readonly<Slot>[] {
    return this.slots.inUse();
  }

  runningTasks(): Task[] {
    return this.slots.inUse().map(slot => slot.task!);
  }

  blockedBy(): SchedulerSnapshot['blockedBy'] {
    if (!this.hasWaiting) return null;
    if (this.isPaused) return 'paused';
    if (this.slots.taken >= this.slotCount) return 'concurrency';
    const next = this.size > 0 ? this.backlog.peek() : this.admission.awaitingRoom.peek();
    if (next === undefined) return this.backlog.obstacle();
    if (this.limiter && (this.limiter.heldBackBy(next) || !this.limiter.allows(next)))
      return 'rateLimit';
    return next.state === 'awaitingRoom' && next.details?.key !== undefined ? 'key' : null;
  }

  describePace(): PaceReport | undefined {
    return this.limiter?.describePace();
  }

  // ── Controls ──

  setConcurrency(concurrency: number): void {
    this.slotCount = concurrency;
    this.atomically(() => {
      // Stages take their default concurrency from the scheduler.
      for (const client of new Set(this.runningTasks().map(task => task.client))) {
        this.clientLimitChanged(client);
      }
    });
  }

  /** The client's tasks are looked at again at the next `advance`, which it has to bring about. */
  clientLimitChanged(client: Client): void {
    this.backlog.unpark(client);
    client.concurrencyChanged?.();
  }

  setDefaults(policy: Policy | undefined): void {
    this.policy = policy;
  }

  addLimit<L extends Limit>(create: (host: LimitHost) => L): L {
    return this.ensureLimiter().add(create);
  }

  private ensureLimiter(options?: LimitOptions): Limiter {
    const {timers, backlog} = this;
    return (this.limiter ??= new Limiter(
      {
        timers,
        advanceSoon: () => void Promise.resolve().then(() => this.advance()),
        waiting: () => backlog.size,
        unpark: owner => backlog.unpark(owner),
        isInUse: key => backlog.keys.isInUse(key),
        concurrency: key =>
          Math.min(this.slotCount, key === undefined ? Infinity : backlog.keyConcurrency),
      },
      options,
    ));
  }

  pause(): void {
    this.paused = !this.closed;
  }

  resume(): void {
    this.paused = false;
    this.advance();
  }

  pauseFor(ms: number, key?: Key): void {
    this.ensureLimiter().pauseFor(ms, key);
    // What the key had waiting is looked at again, so that it gets a timer for the pause's end.
    if (key !== undefined) this.advance();
  }

  /** Each task goes behind those that already have the priority. */
  setPriority(tasks: readonly Task[], priority: number): void {
    for (const task of tasks) {
      const inLine = task.state === 'waiting';
      if (inLine) this.backlog.remove(task);
      task.priority = priority;
      if (inLine) this.backlog.add(task);
      if (inLine) this.limiter?.changed(task);
    }
    this.advance();
  }

  clear(): void {
    const error = new TaskAbortedError('The queue was cleared');
    const waiting = this.backlog.toArray();
    const others = [...this.runningTasks(), ...this.admission.awaitingRoom.toArray()];
    this.atomically(() => {
      for (const task of others) task.client.cleared?.(task, error);
      for (const task of waiting) this.drop(task, 'aborted', error);
    });
  }

  close(abort: boolean): void {
    this.closed = true;
    this.paused = false;
    this.atomically(() => {
      for (const task of this.admission.awaitingRoom.toArray()) {
        this.drop(task, 'aborted', new QueueClosedError());
      }
      if (!abort) return;
      const error = new TaskAbortedError('The queue was closed');
      for (const task of [...this.runningTasks(), ...this.backlog.toArray()]) {
        this.drop(task, 'aborted', error);
      }
    });
  }

  // ── The run loop ──

  /** When `resuming` after a turn of the event loop, starts use up the slice too. */
  advance(resuming = false): void {
    this.owed = this.depth > 0;
    if (this.owed) return;
    this.depth++;
    while (this.admission.admitOne() || this.startOne()) if (resuming) this.slice.tick();
    this.depth--;
    if (this.limiter !== undefined && !this.hasWaiting) this.limiter.rest();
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

  /** Counts a client's own unit of work, since a long run of those has to share the event loop. */
  countWork(): void {
    this.slice.tick();
  }

  /** Goes on without the turn of the event loop that it waits for. Returns whether there was one. */
  skipTurn(): boolean {
    if (!this.slice.spent) return false;
    this.slice.overrule();
    this.advance();
    return true;
  }

  /** New work depends on the callbacks that the engine waits for, which the host may have dropped. */
  renewCallbacks(): void {
    this.timerQueue?.renew();
    this.slice.renew();
  }

  // ── Waiting ──

  /** The way in. A task that starts here runs in the caller's async context. */
  submit(task: Task, waitsForRoom: boolean): void {
    // The usual way into a busy scheduler, kept short so that V8 can inline it.
    const isFull = this.limiter === undefined && !this.closed && this.slots.taken >= this.slotCount;
    if (isFull && this.admission.hasRoom()) this.queue(task);
    else this.admission.decide(task, waitsForRoom);
  }

  /** Whether a task that is not in the backlog may start ahead of all that are. */
  mayStartAtOnce(task: Task): boolean {
    const {backlog, limiter} = this;
    if (!this.hasFreeSlot() || task.client.running >= task.client.limit) return false;
    const next = backlog.size > 0 ? backlog.peek() : undefined;
    if (next !== undefined && next.priority >= task.priority) return false;
    if (task.details?.key !== undefined && !backlog.keys.admits(task)) return false;
    return limiter === undefined || (!limiter.heldBackBy(task) && limiter.allows(task));
  }

  private hasFreeSlot(): boolean {
    return this.slots.taken < this.slotCount && !this.paused && !this.slice.spent;
  }

  awaitRoom(task: Task): void {
    this.beginWait(task);
    task.state = 'awaitingRoom';
  }

  /** Accepts a task into the backlog and starts nothing. */
  queue(task: Task): void {
    if (task.state === 'new') this.beginWait(task);
    this.backlog.add(task);
    if (this.reporter.followsTasks) this.reporter.emitTask('add', task);
  }

  private beginWait(task: Task): void {
    this.becomeBusy();
    this.renewCallbacks();
    if (this.reporter.isTiming) this.reporter.timeWait(task);
    task.asyncContext ??= captureContext();
    const maxWait = task.details?.policy?.maxWait;
    if (maxWait !== undefined) this.setTimer(task, this.timers.now() + maxWait);
  }

  /** Starts the next task if it may start. Returns whether the backlog has changed. */
  startOne(): boolean {
    if (this.backlog.size === 0 || !this.hasFreeSlot()) return false;
    const task = this.backlog.peek();
    if (task === undefined) return false;
    if (this.refuseIfHopeless(task)) return true;
    if (this.limiter !== undefined && !this.limiter.allows(task)) return false;
    const later = isRetry(task) ? this.limiter?.yields(task) : undefined;
    this.backlog.take(task);
    if (later !== undefined) {
      this.backlog.addDelayed(task);
      this.limiter!.changed(task);
      this.setTimer(task, later);
      return true;
    }
    this.reporter.reached(this.backlog.size);
    this.start(task);
    return true;
  }

  /** Ends a task whose expiry is overdue, or whose cost can never fit the rate limit. */
  refuseIfHopeless(task: Task): boolean {
    const expiry = task.details?.timer;
    const refusal = this.limiter?.refusal(task);
    // The user's `keyRateLimit` may have called it off.
    if (task.state === 'settled') return true;
    if (expiry !== undefined && expiry.at < this.timers.now()) this.timeIsUp(task);
    else if (refusal !== undefined) this.settle(task, 'refused', refusal.error);
    else return false;
    return true;
  }

  // ── Running ──

  start(task: Task): void {
    const {details, state: from} = task;
    const emptied = from === 'waiting' && this.backlog.size === 0;
    this.becomeBusy();
    const slot = this.slots.take(task);
    const permits = (slot.permits = this.limiter?.charge(task));
    this.occupy(slot, task, details === undefined ? 1 : this.beginAttempt(task, details), permits);
    if (this.reporter.followsTasks) {
      if (from !== 'waiting') this.reporter.emitTask('add', task);
      if (task.state === 'running') this.reporter.emitTask('active', task);
      if (emptied) this.reporter.emit('empty');
    }
    // A listener may have aborted it.
    if (task.state !== 'running') return this.limiter?.refund(task, permits);
    if (from === 'new') this.call(slot);
    else task.asyncContext!.runInAsyncScope(this.call, this, slot);
    this.limiter?.called(permits);
  }

  private beginAttempt(task: Task, details: TaskDetails): number {
    this.cancelTimer(task);
    if (details.policy?.retries) task.asyncContext ??= captureContext();
    if (details.attempt === 0 && details.key !== undefined) this.backlog.keys.hold(task);
    return ++details.attempt;
  }

  private occupy(slot: Slot, task: Task, attempt: number, permits?: Permit): void {
    if (this.reporter.isTiming) this.reporter.timeStart(task);
    task.state = 'running';
    this.slots.assign(slot, task, new Attempt(attempt, permits), turnMeter.roughMs ?? wholeMs());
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
    if (task.state !== 'running' || task.place !== slot.position) this.releaseHeldSlot(slot, task);
    else if (!succeeded) this.fail(task, 'failed', value);
    else if (task.details?.key === undefined && this.mayHandOver())
      this.handOver(slot, task, value);
    else this.settle(task, 'succeeded', value);
  }

  private mayHandOver(): boolean {
    if (this.limiter !== undefined || this.reporter.followsTasks || this.closed) return false;
    if (this.paused || this.slice.spent || this.admission.awaitingRoom.size > 0) return false;
    return this.slots.taken <= this.slotCount;
  }

  /**
   * `settle` and `start` in one for tasks without a key, when nobody could see the slot being free in
   * between. Handing it straight on saves about a third of the cost of a task.
   */
  private handOver(slot: Slot, task: Task, value: unknown): void {
    const {client, details} = task;
    // Cancelled only once the next has its timer, which can then share the host's timeout.
    const timer = details?.timer;
    if (details !== undefined) details.timer = undefined;
    this.reporter.succeeded++;
    client.settled(task, 'succeeded', value);
    if (this.backlog.size === 0 && client.reuse?.(task)) {
      this.occupy(slot, task, 1);
      this.call(slot); // Still in the async context that it needs.
      return this.timerQueue?.cancel(timer);
    }
    task.state = 'settled';
    const next = this.backlog.takePlainAfter(task);
    this.depth++;
    if (next === undefined) {
      this.free(slot, task);
      client.refill?.();
    } else {
      this.occupy(slot, next, next.details === undefined ? 1 : ++next.details.attempt);
      this.reporter.reached(this.backlog.size);
      next.asyncContext!.runInAsyncScope(this.call, this, slot);
    }
    this.timerQueue?.cancel(timer);
    this.depth--;
    if (next === undefined || this.owed) this.advance();
  }

  // ── Failing ──

  /** The task's timer is its timeout, its expiry or the end of its retry delay. */
  private timeIsUp(task: Task): void {
    const {policy, abandonedStillRuns} = task.details!;
    const labels = {id: idOf(task), key: task.details!.key, stage: task.client.name};
    this.cancelTimer(task);
    if (task.state === 'running') {
      this.fail(task, 'timedOut', new TaskTimeoutError(policy!.timeout!, labels));
    } else if (task.state !== 'delayed') {
      this.settle(task, 'refused', new TaskExpiredError(policy!.maxWait!, labels));
    } else if (!abandonedStillRuns) {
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
    if (delay === undefined || slot.interruption) return this.settle(task, outcome, error);
    this.atomically(() => {
      const abandoned = this.vacate(task);
      this.backlog.addDelayed(task);
      task.client.delayed?.(task);
      this.limiter?.changed(task);
      if (delay > 0) this.setTimer(task, this.timers.now() + delay);
      else this.timeIsUp(task);
      if (abandoned !== undefined) Attempt.abort(abandoned, error);
      this.reporter.retrying(task, error);
      task.client.refill?.();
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
    Attempt.abort(slot.context!, error);
  }

  private settle(task: Task, outcome: Outcome, value: unknown): void {
    const from = task.state;
    const queued = from === 'waiting' || from === 'delayed';
    let abandoned: Attempt | undefined;
    this.depth++;
    if (from === 'running') {
      this.endAttempt(this.slots.of(task), outcome === 'succeeded' ? outcome : 'aborted');
      abandoned = this.vacate(task);
    } else if (queued) this.withdraw(task);
    else leaveLine(task);
    const emptied = queued && this.backlog.size === 0;
    task.state = 'settled';
    if (task.details !== undefined) {
      this.cancelTimer(task);
      this.releaseKey(task, task.details);
    }
    this.limiter?.changed(task);
    this.reporter.count(outcome);
    task.client.settled(task, outcome, value);
    if (abandoned !== undefined) Attempt.abort(abandoned, value);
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

  /** Tells the limits, once, how the attempt in this slot has ended. */
  private endAttempt(slot: Slot, ending: Ending, error?: unknown): number {
    const {permits} = slot;
    if (permits === undefined) return 0;
    slot.permits = undefined;
    return this.limiter!.ended(permits, ending, error);
  }

  /** Parts a task from its slot. Returns the attempt's context if its function is still going. */
  private vacate(task: Task): Attempt | undefined {
    const slot = this.slots.of(task);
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
  private get timers(): TimerQueue<Task | (() => void)> {
    return (this.timerQueue ??= new TimerQueue(due =>
      this.atomically(() => {
        for (const subject of due) {
          if (typeof subject === 'function') subject();
          // `handOver` may have a timer yet to cancel, while a task moves a fake clock on.
          else if (subject.details!.timer !== undefined) this.timeIsUp(subject);
        }
      }),
    ));
  }

  private setTimer(task: Task, at: number): void {
    task.details!.timer = this.timers.set(at, task);
  }

  private cancelTimer(task: Task): void {
    const details = task.details!;
    if (details.timer === undefined) return;
    this.timers.cancel(details.timer);
    details.timer = undefined;
  }

  private becomeBusy(): void {
    if (this.busy) return;
    this.busy = true;
    turnMeter.busy();
  }

  private becomeIdle(): void {
    this.busy = false;
    turnMeter.idle();
    this.slots.trim();
    this.reporter.review();
    this.reporter.reached('idle');
    this.reporter.emit('idle');
    this.reporter.emit('drained');
  }
}
