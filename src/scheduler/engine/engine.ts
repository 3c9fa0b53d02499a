// The run loop, which decides what starts when. `lifecycle.ts` takes a task from there.
//
// One-off tasks are pushed in with `submit`. Stages and maps are sources, which the loop asks for offers.
// Invariants: when the engine gives up control, no task waits that could run; and tasks that wait for room
// under `maxSize` get in first come, first served.

import {QueueClosedError, QueueFullError, TaskAbortedError} from '../../errors/index.js';
import {captureContext} from '../../host/async-context.js';
import {TimeSlice} from '../../host/time-slice.js';
import {turnMeter} from '../../host/turn-meter.js';
import {PriorityLine} from '../../support/priority-line.js';
import type {PaceReport} from '../limits/learner.js';
import type {Limit, LimitHost} from '../limits/limit.js';
import type {Limiter, LimitOptions} from '../limits/limiter.js';
import type {Key, SchedulerSnapshot} from '../types.js';
import {Lifecycle} from './lifecycle.js';
import {type Policy, readPolicy} from './policy.js';
import type {Slot} from './slots.js';
import {keyOf, type Source, type Task} from './task.js';

export interface Settings {
  concurrency?: number | undefined;
  paused?: boolean | undefined;
  maxSize?: number | undefined;
  holdSlot?: boolean | undefined;
  keyConcurrency?: number | undefined;
  defaults?: Policy | undefined;
  limits?: LimitOptions | undefined;
}

/** A scheduler's method for its engine, so that `map` need not import the class. */
export const ENGINE: unique symbol = Symbol('engine');

export class Engine extends Lifecycle {
  /** Only the engine sets these five. The `defaults` are the policy of tasks that bring none. */
  concurrency: number;
  isClosed = false;
  isAborted = false;
  defaults: Policy | undefined;
  pausedAt: number | undefined = undefined;
  /** It hears of every turn of the run loop. */
  observer: {changed(): void} | undefined = undefined;
  private readonly awaitingRoom = new PriorityLine<Task>();
  /** The sources that may have more to offer. Each is asked before a lower priority starts. */
  private readonly woken = new PriorityLine<Source>();
  /** While its slice is spent, sources up to that priority are not asked. */
  private recess: {priority: number; slice: TimeSlice} | undefined = undefined;

  /** An engine that never gets a limit does without `Limits`, which keeps them out of a bundle. */
  constructor(
    private readonly Limits: typeof Limiter | undefined,
    settings: Settings = {},
  ) {
    super(settings.maxSize ?? Infinity, settings.keyConcurrency ?? 1, settings.holdSlot ?? false);
    this.concurrency = settings.concurrency ?? Infinity;
    if (settings.paused) this.pause();
    this.defaults = settings.defaults;
    if (settings.limits !== undefined) this.ensureLimiter(settings.limits);
  }

  // ── Looking ──

  private get hasRoom(): boolean {
    return this.backlog.size - this.backlog.ofSources < this.maxSize;
  }

  get awaitsTurn(): boolean {
    return this.slice.spent;
  }

  get active(): number {
    return this.slots.taken;
  }

  private get paused(): boolean {
    return this.pausedAt !== undefined;
  }

  get isPaused(): boolean {
    return this.paused || this.limiter?.isPaused === true;
  }

  get isIdle(): boolean {
    return this.slots.taken === 0 && this.waiting === 0 && !(this.busy && this.woken.size > 0);
  }

  get waiting(): number {
    return this.backlog.size + this.awaitingRoom.size + (this.stalled?.size ?? 0);
  }

  /** The task that would start if a slot and the scheduler's limits let it. */
  get next(): Task | undefined {
    return this.backlog.size > 0 ? this.backlog.peek() : this.awaitingRoom.peek();
  }

  get isUncontested(): boolean {
    const {backlog, reporter} = this;
    return (
      backlog.size + backlog.claims + this.awaitingRoom.size + this.woken.size === 0 &&
      this.slots.taken <= this.concurrency &&
      (this.limiter ?? this.defaults) === undefined &&
      !(this.paused || this.isClosed || this.slice.spent) &&
      !(reporter.followsTasks || reporter.isTiming)
    );
  }

  /** A slot is free, and no task waits but for its own key or client. */
  hasIdleSlot(): boolean {
    return this.hasFreeSlot() && !this.isPaused && this.backlog.peek() === undefined;
  }

  /** The running tasks may be waiting for tasks that they have added. */
  get mayBeDeadlocked(): boolean {
    return this.slots.hasNewcomers && /concurrency|key/.test(this.blockedBy() ?? '');
  }

  /** Longest-running first. */
  slotsInUse(): readonly Readonly<Slot>[] {
    return this.slots.inUse();
  }

  private runningTasks(): Task[] {
    return this.slots.inUse().map(slot => slot.task!);
  }

  blockedBy(): SchedulerSnapshot['blockedBy'] {
    if (this.waiting === 0) return null;
    if (this.isPaused) return 'paused';
    if (this.slots.taken >= this.concurrency) return 'concurrency';
    const {next} = this;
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
    this.concurrency = concurrency;
    // Stages take their default concurrency from the scheduler.
    for (const source of this.sourcesAtWork()) this.limitChanged(source);
    this.advance();
  }

  setDefaultTimeout(timeout: number | undefined): void {
    this.defaults = readPolicy({...this.defaults, timeout});
  }

  /** It takes effect at the next `advance`. */
  limitChanged(source: Source): void {
    this.backlog.unpark(source);
    this.wake(source);
  }

  private sourcesAtWork(): Set<Source> {
    const waiting = this.backlog.ofSources > 0 ? this.backlog.toArray() : [];
    const clients = [...this.runningTasks(), ...waiting].map(task => task.client as Source);
    // Between two values a source may have no task, if it waits for the event loop.
    const between = this.slice.spent || this.recess?.slice.spent ? this.woken.toArray() : [];
    return new Set([...clients.filter(each => each.isSource), ...(this.stalled ?? []), ...between]);
  }

  addLimit<L extends Limit>(create: (host: LimitHost) => L): L {
    return this.ensureLimiter().add(create);
  }

  private ensureLimiter(options?: LimitOptions): Limiter {
    const {timers, backlog} = this;
    return (this.limiter ??= new this.Limits!(
      {
        timers,
        advanceSoon: () => this.advanceSoon(),
        waiting: () => backlog.size,
        unpark: owner => backlog.unpark(owner),
        isInUse: key => backlog.keys.isInUse(key),
        concurrency: key =>
          Math.min(this.concurrency, key === undefined ? Infinity : backlog.keyConcurrency),
      },
      options,
    ));
  }

  pause(): void {
    if (!this.isClosed) this.pausedAt ??= this.timers.now();
    this.observer?.changed();
  }

  resume(): void {
    this.pausedAt = undefined;
    this.advance();
  }

  pauseFor(ms: number, key?: Key): void {
    if (key === undefined) this.ensureLimiter().pauseFor(ms);
    else this.ensureLimiter().pauseKeyFor(ms, key);
    // What the key had waiting is looked at again too, so that it gets a timer for the pause's end.
    if (key !== undefined || this.deadlines) this.atomically(() => this.deadlines?.checkAll());
    else this.observer?.changed();
  }

  /** Each task goes behind those that already have the priority. */
  setPriority(tasks: readonly Task[], priority: number): void {
    for (const task of tasks) {
      const inLine = task.state === 'waiting';
      if (inLine) this.backlog.remove(task);
      task.priority = priority;
      if (inLine) this.backlog.add(task, 'waiting');
      if (inLine) this.limiter?.changed(task);
    }
    this.advance();
  }

  clear(): void {
    this.atomically(() => this.abort(this.backlog.toArray(), 'The queue was cleared'));
  }

  close(abort: boolean): void {
    this.isClosed = true;
    this.isAborted ||= abort;
    this.pausedAt = undefined;
    this.atomically(() => {
      for (const task of this.awaitingRoom.toArray())
        this.drop(task, 'aborted', new QueueClosedError());
      if (abort)
        this.abort([...this.runningTasks(), ...this.backlog.toArray()], 'The queue was closed');
    });
  }

  private abort(tasks: readonly Task[], message: string): void {
    const error = new TaskAbortedError(message);
    for (const source of this.sourcesAtWork()) source.cleared(error);
    for (const task of tasks) this.drop(task, 'aborted', error);
  }

  /** Like `atomically`, but nothing starts until the caller is done too, since it may be stopping more. */
  quietly(change: () => void): void {
    this.depth++;
    change();
    this.depth--;
    this.advanceSoon();
  }

  // ── The run loop ──

  /** When `resuming` after a turn of the event loop, starts use up the slice too. */
  advance(resuming = false): void {
    if (this.depth > 0) return;
    this.depth++;
    while (this.admitOne() || this.startOne() || this.askOne() || this.deadlines?.check())
      if (resuming) this.slice.tick();
    this.depth--;
    if (this.limiter !== undefined && this.waiting === 0) this.limiter.rest();
    if (this.reporter.isAwaited) this.reporter.sizeIs(this.size);
    this.observer?.changed();
    if (this.slots.taken > 0) return;
    this.reporter.reached('noneRunning');
    if (this.busy && this.isIdle) this.becomeIdle();
  }

  private advanceSoon(): void {
    void Promise.resolve().then(() => this.advance());
  }

  setStalled(source: Source, isStalled: boolean): void {
    if (isStalled) (this.stalled ??= new Set()).add(source);
    else this.stalled?.delete(source);
  }

  /** Has the source asked at the next `advance`. Until then no task of a lower priority starts. */
  wake(source: Source): void {
    if (source.lane === undefined) this.woken.push(source, source.priority);
  }

  private askOne(): boolean {
    if (this.woken.size === 0 || this.slice.spent) return false;
    if (this.recess?.slice.spent && this.woken.peek()!.priority <= this.recess.priority)
      return false;
    this.woken.shift()!.feed();
    return true;
  }

  /** Starts no lower priority until the event loop has turned, by when this source may have more. */
  awaitTurnFor(source: Source): void {
    const {priority} = source;
    const recess = (this.recess ??= {priority, slice: new TimeSlice(() => this.advance(true))});
    recess.priority = recess.slice.spent ? Math.max(recess.priority, priority) : priority;
    recess.slice.spend();
    this.wake(source);
  }

  /** Counts a source's own unit of work, since a long run of those has to share the event loop. */
  countWork(): void {
    this.slice.tick();
  }

  /** New work depends on the callbacks that the engine waits for, which the host may have dropped. */
  renewCallbacks(): void {
    this.timerQueue?.renew();
    this.slice.renew();
    this.recess?.slice.renew();
  }

  // ── Waiting ──

  /** The way in. A task that starts here runs in the caller's async context. */
  submit(task: Task, waitsForRoom: boolean): void {
    if (this.isClosed) return this.drop(task, 'refused', new QueueClosedError());
    if (this.refuseIfHopeless(task)) return;
    const isFirst = this.awaitingRoom.size === 0;
    const hasRoom = isFirst && this.hasRoom;
    // Neither a source that has yet to be asked nor sharing the event loop gets a task refused.
    const isNowOrNever = !hasRoom && !waitsForRoom;
    if ((isFirst || !waitsForRoom) && this.mayStartAtOnce(task, isNowOrNever)) {
      this.start(task);
      if (this.backlog.claims === 0) return;
    } else if (hasRoom) {
      this.queue(task);
    } else if (waitsForRoom) {
      this.beginWait(task);
      task.state = 'awaitingRoom';
      this.awaitingRoom.push(task, 0);
    } else if (this.slice.spent) {
      this.slice.overrule();
      this.advance();
      return this.submit(task, waitsForRoom);
    } else {
      this.renewCallbacks();
      return this.drop(task, 'refused', new QueueFullError(this.maxSize));
    }
    this.advance();
  }

  /** Lets in the first task that waits for room, if it may. Returns whether it has left the line. */
  private admitOne(): boolean {
    if (this.awaitingRoom.size === 0) return false;
    const task = this.awaitingRoom.peek()!;
    const {hasRoom} = this;
    if (this.refuseIfHopeless(task)) return true;
    if (!hasRoom && !this.mayStartAtOnce(task)) return false;
    this.awaitingRoom.remove(task);
    task.client.admitted?.(task);
    if (hasRoom) this.queue(task);
    else this.start(task);
    return true;
  }

  /** The way in for a source, while it is being asked. It comes after `refuseIfHopeless`. */
  offer(task: Task): void {
    if (this.mayStartAtOnce(task)) this.start(task);
    else this.queue(task);
  }

  /** Whether a task that is not in the backlog may start ahead of all that are. */
  private mayStartAtOnce(task: Task, passesSources = false): boolean {
    const {backlog, limiter} = this;
    if (!this.hasFreeSlot() || task.client.running >= task.client.limit) return false;
    const next = backlog.size + backlog.claims > 0 ? backlog.peek() : undefined;
    if (next !== undefined && next.priority >= task.priority) return false;
    if (this.isOutranked(task) && !passesSources) return false;
    if (keyOf(task) !== undefined && !backlog.keys.admits(task)) return false;
    return limiter === undefined || (!limiter.heldBackBy(task) && limiter.allows(task));
  }

  private isOutranked(task: Task): boolean {
    return this.woken.size > 0 && this.woken.peek()!.priority > task.priority;
  }

  private hasFreeSlot(): boolean {
    return this.slots.taken < this.concurrency && !this.paused && !this.slice.spent;
  }

  /** Accepts a task into the backlog and starts nothing. */
  queue(task: Task): void {
    if (task.state === 'new') this.beginWait(task);
    this.backlog.add(task, 'waiting');
    if (this.reporter.followsTasks) this.reporter.announce(task);
  }

  private beginWait(task: Task): void {
    this.slots.hasNewcomers = true;
    this.becomeBusy();
    this.renewCallbacks();
    if (this.reporter.isTiming) this.reporter.timeWait(task);
    task.asyncContext ??= captureContext(Boolean(task.details?.policy?.retries));
    const maxWait = task.details?.policy?.maxWait;
    if (maxWait !== undefined) this.setTimer(task, this.timers.now() + maxWait);
  }

  /** Starts the next task if it may start. Returns whether the backlog has changed. */
  startOne(): boolean {
    const {backlog} = this;
    // Even without a slot, looking for the next task finds the claims whose key has come free.
    if (backlog.claims === 0 && (backlog.size === 0 || !this.hasFreeSlot())) return false;
    const task = backlog.peek();
    if (task === undefined || !this.hasFreeSlot() || this.isOutranked(task)) return false;
    if (this.refuseIfHopeless(task)) return true;
    if (this.limiter !== undefined && !this.limiter.allows(task)) return false;
    this.backlog.take(task);
    this.start(task);
    return true;
  }

  /** Ends a task whose expiry or retry is overdue, or whose cost can never fit the rate limit. Every task comes here first. */
  refuseIfHopeless(task: Task): boolean {
    const expiry = task.details?.timer;
    const maxRetryTime = task.details?.policy?.maxRetryTime;
    if (maxRetryTime !== undefined) {
      task.details!.retryBy ??= this.timers.now() + maxRetryTime;
      if (this.deadlines?.check(task)) return true;
    }
    const refusal = this.limiter?.refusal(task);
    // The user's `keyRateLimit` may have called it off.
    if (task.state === 'settled') return true;
    if (expiry !== undefined && expiry.at < this.timers.now()) this.timeIsUp(task);
    else if (refusal !== undefined) this.settle(task, 'refused', refusal.error);
    else return false;
    return true;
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
