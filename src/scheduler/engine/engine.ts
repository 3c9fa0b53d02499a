// The run loop, which decides what starts when. `lifecycle.ts` takes a task from there.
//
// One-off tasks are pushed in with `submit`. Stages and maps are sources, which the loop asks for offers.
// An offer whose key is busy is only `ahead`, and goes back to its source when the key is free.
// Invariant: when the engine gives up control, no task waits that could run.

import {QueueClosedError, TaskAbortedError} from '../../errors/index.js';
import {captureContext} from '../../host/async-context.js';
import {turnMeter} from '../../host/turn-meter.js';
import {PriorityLine} from '../../support/priority-line.js';
import type {Limit, LimitHost, PaceReport} from '../limits/limit.js';
import {Limiter, type LimitOptions} from '../limits/limiter.js';
import type {Key, SchedulerSnapshot} from '../types.js';
import {Admission, type Admitter} from './admission.js';
import {Lifecycle} from './lifecycle.js';
import type {Policy} from './policy.js';
import type {Slot} from './slots.js';
import {isKeyedOffer, keyOf, type Source, type Task} from './task.js';

export interface Settings {
  concurrency?: number | undefined;
  paused?: boolean | undefined;
  maxSize?: number | undefined;
  holdSlot?: boolean | undefined;
  keyConcurrency?: number | undefined;
  defaults?: Policy | undefined;
  limits?: LimitOptions | undefined;
}

export class Engine extends Lifecycle implements Admitter {
  /** Only the engine sets these two. */
  concurrency: number;
  isClosed = false;
  /** The policy of tasks that bring none. */
  defaults: Policy | undefined;
  private paused: boolean;
  private readonly admission: Admission = new Admission(this);
  /** The sources that may have more to offer. All are asked before anything starts. */
  private readonly woken = new PriorityLine<Source>();

  constructor(settings: Settings = {}) {
    super(settings.maxSize ?? Infinity, settings.keyConcurrency ?? 1, settings.holdSlot ?? false);
    this.concurrency = settings.concurrency ?? Infinity;
    this.paused = settings.paused ?? false;
    this.defaults = settings.defaults;
    if (settings.limits !== undefined) this.ensureLimiter(settings.limits);
  }

  // ── Looking ──

  get hasRoom(): boolean {
    return this.backlog.size - this.backlog.ofSources < this.maxSize;
  }

  get awaitsTurn(): boolean {
    return this.slice.spent;
  }

  get active(): number {
    return this.slots.taken;
  }

  get isPaused(): boolean {
    return this.paused || this.limiter?.isPaused === true;
  }

  get isIdle(): boolean {
    return this.slots.taken === 0 && !this.hasWaiting && !(this.busy && this.woken.size > 0);
  }

  private get hasWaiting(): boolean {
    return this.backlog.size + this.admission.awaitingRoom.size > 0;
  }

  /** A slot is free, and no task waits but for its own key or client. */
  hasIdleSlot(): boolean {
    return this.hasFreeSlot() && !this.isPaused && this.backlog.peek() === undefined;
  }

  /** Longest-running first. */
  slotsInUse(): readonly Readonly<Slot>[] {
    return this.slots.inUse();
  }

  private runningTasks(): Task[] {
    return this.slots.inUse().map(slot => slot.task!);
  }

  blockedBy(): SchedulerSnapshot['blockedBy'] {
    if (!this.hasWaiting) return null;
    if (this.isPaused) return 'paused';
    if (this.slots.taken >= this.concurrency) return 'concurrency';
    const next = this.backlog.size > 0 ? this.backlog.peek() : this.admission.awaitingRoom.peek();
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

  /** It takes effect at the next `advance`. */
  limitChanged(source: Source): void {
    this.backlog.unpark(source);
    this.wake(source);
  }

  private sourcesAtWork(): Set<Source> {
    const running = this.runningTasks().flatMap(({client}) =>
      client.isSource ? [client as Source] : [],
    );
    return new Set([
      ...running,
      ...(this.backlog.sources ?? []),
      ...(this.slice.spent ? this.woken.toArray() : []),
    ]);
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
        waiting: () => backlog.size - backlog.ahead,
        unpark: owner => backlog.unpark(owner),
        isInUse: key => backlog.keys.isInUse(key),
        concurrency: key =>
          Math.min(this.concurrency, key === undefined ? Infinity : backlog.keyConcurrency),
      },
      options,
    ));
  }

  pause(): void {
    this.paused = !this.isClosed;
  }

  resume(): void {
    this.paused = false;
    this.advance();
  }

  pauseFor(ms: number, key?: Key): void {
    this.ensureLimiter().pauseFor(ms, key);
    // What the key had waiting is looked at again too, so that it gets a timer for the pause's end.
    if (key !== undefined || this.deadlines) this.atomically(() => this.deadlines?.checkAll());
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
    const error = new TaskAbortedError('The queue was cleared');
    const waiting = this.backlog.toArray();
    this.atomically(() => {
      for (const source of this.sourcesAtWork()) source.cleared(error);
      for (const task of waiting) this.drop(task, 'aborted', error);
    });
  }

  close(abort: boolean): void {
    this.isClosed = true;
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
    if (this.depth > 0) return;
    this.depth++;
    while (this.askOne() || this.admission.admitOne() || this.startOne() || this.deadlines?.check())
      if (resuming) this.slice.tick();
    this.depth--;
    if (this.limiter !== undefined && !this.hasWaiting) this.limiter.rest();
    if (this.reporter.isAwaited) this.reporter.sizeIs(this.size);
    if (this.slots.taken > 0) return;
    this.reporter.reached('noneRunning');
    if (this.busy && this.isIdle) this.becomeIdle();
  }

  /** Has the source asked at the next `advance`. Until then no task of a lower priority starts. */
  wake(source: Source): void {
    if (source.lane === undefined) this.woken.push(source, source.priority);
  }

  private askOne(): boolean {
    if (this.woken.size === 0 || this.slice.spent) return false;
    this.woken.shift()!.feed();
    return true;
  }

  /** Starts nothing until the event loop has turned, by when this source may have more. */
  awaitTurnFor(source: Source): void {
    this.wake(source);
    this.slice.spend();
  }

  /** Counts a source's own unit of work, since a long run of those has to share the event loop. */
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
    this.admission.decide(task, waitsForRoom);
  }

  /** The way in for a source, while it is being asked. */
  offer(task: Task): void {
    if (this.refuseIfHopeless(task)) return;
    if (isKeyedOffer(task) && this.waitsForKey(task)) this.setAside(task);
    else if (this.mayStartAtOnce(task)) this.start(task);
    else this.queue(task);
  }

  /** Has a source's value wait for its key. */
  readAhead(task: Task): void {
    this.becomeBusy();
    this.backlog.add(task, 'ahead');
  }

  private setAside(task: Task): void {
    (task.client as Source).setAside(task);
    this.cancelTimer(task);
    this.readAhead(task);
  }

  private waitsForKey(task: Task): boolean {
    return (
      (keyOf(task) !== undefined && !this.backlog.keys.admits(task)) ||
      this.limiter?.heldBackBy(task) !== undefined
    );
  }

  /** Whether a task that is not in the backlog may start ahead of all that are. */
  mayStartAtOnce(task: Task): boolean {
    const {backlog, limiter} = this;
    if (!this.hasFreeSlot() || task.client.running >= task.client.limit) return false;
    const next = backlog.size > 0 ? backlog.peek() : undefined;
    if (next !== undefined && next.priority >= task.priority) return false;
    if (this.woken.size > 0 && this.woken.peek()!.priority > task.priority) return false;
    return !this.waitsForKey(task) && (limiter === undefined || limiter.allows(task));
  }

  private hasFreeSlot(): boolean {
    return this.slots.taken < this.concurrency && !this.paused && !this.slice.spent;
  }

  awaitRoom(task: Task): void {
    this.beginWait(task);
    task.state = 'awaitingRoom';
  }

  /** Accepts a task into the backlog and starts nothing. */
  queue(task: Task): void {
    if (task.state === 'new') this.beginWait(task);
    this.backlog.add(task, 'waiting');
    if (this.reporter.followsTasks) this.reporter.announce(task);
  }

  private beginWait(task: Task): void {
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
    const hasSlot = this.hasFreeSlot();
    if (backlog.size === 0 || !(hasSlot || (backlog.ahead > 0 && !this.slice.spent))) return false;
    const task = backlog.peek();
    if (task?.state === 'ahead') return this.exchange(task);
    if (task === undefined || !hasSlot) return false;
    if (isKeyedOffer(task) && this.waitsForKey(task)) return this.exchange(task);
    if (this.refuseIfHopeless(task)) return true;
    if (this.limiter !== undefined && !this.limiter.allows(task)) return false;
    this.backlog.take(task);
    this.start(task);
    return true;
  }

  /** Gives a value whose key is free back to its source, or takes an offer whose key is not off its hands. */
  private exchange(task: Task): true {
    const source = task.client as Source;
    this.backlog.remove(task);
    if (task.state === 'ahead') source.takeBack(task);
    else this.setAside(task);
    this.limiter?.changed(task);
    this.wake(source);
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
