// Any number of timers, fired in order, on a host that may drop a timeout or whose clock may not
// agree with its timeouts.
//
// Timers that are set in one run of code form a batch, which shares a host timeout. No later run
// relies on that one: it gets its own, and a spare for whichever batch is due first.
// Invariants: on a real clock no timer fires early, and host timeouts exist only while timers do.

import {Heap, type HeapNode} from '../support/heap.js';
import {SteadyClock} from './clock.js';
import {afterDelay, type Cancel, hasNodeTimeouts} from './event-loop.js';
import {host} from './globals.js';

/** Hosts fire a longer timeout at once, so longer waits are made of several. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;
/** A real timeout comes less early than this. If one comes earlier, it is the clock that is off. */
const SLACK_MS = 4;
/** The batches that a run keeps open: one for each of a few different delays. */
const OPEN_BATCHES = 4;

export interface Timer<T> {
  readonly at: number;
  readonly order: number;
  readonly subject: T;
  /** The rest is the queue's own. */
  batch: Batch<T> | undefined;
  previous: Timer<T> | undefined;
  next: Timer<T> | undefined;
}

/** A list in order of time. `rank` and `order` are those of a first timer that it has had. */
interface Batch<T> extends HeapNode {
  rank: number;
  order: number;
  first: Timer<T> | undefined;
  last: Timer<T> | undefined;
  /** How far time is ahead of the clock, as far as this batch knows. */
  ahead: number;
  cancel: Cancel | undefined;
}

export class TimerQueue<T> {
  private readonly clock = new SteadyClock();
  private readonly batches = new Heap<Batch<T>>();
  private count = 0;
  /** The time that host timeouts have shown to have passed unseen by the clock. */
  private ahead = 0;
  private time = NaN;
  private cancelSpare: Cancel | undefined = undefined;
  private run = {at: NaN, isOver: true, setTimeout: {} as unknown, open: [] as Batch<T>[]};

  /** `onDue` gets the subjects that have come due, earliest first, and must read them all. */
  constructor(private readonly onDue: (due: Iterable<T>) => void) {}

  /** The time that `set` goes by. */
  now(): number {
    return (this.time = this.clock.now() + this.ahead);
  }

  /** `at` is reckoned from a `now()` of this moment. A timer at `Infinity` never fires. */
  set(at: number, subject: T): Timer<T> {
    const order = this.count++;
    const timer = {at, order, subject, batch: undefined, previous: undefined, next: undefined};
    if (at === Infinity) return timer;
    if (!this.isSameRun()) this.beginRun();
    for (const batch of this.run.open) {
      if (batch.last !== undefined && batch.last.at <= at) return this.append(batch, timer);
    }
    return this.openBatch(timer);
  }

  cancel(timer: Timer<T> | undefined): void {
    if (timer?.batch === undefined) return;
    const {batch, previous, next} = timer;
    if (previous === undefined) batch.first = next;
    else previous.next = next;
    if (next === undefined) batch.last = previous;
    else next.previous = previous;
    timer.batch = timer.previous = timer.next = undefined;
    // While other timers remain the timeout stays: waking early once is cheaper than setting another.
    if (batch.first !== undefined) return;
    batch.cancel?.();
    this.batches.remove(batch);
    if (this.batches.peek() === undefined) this.setSpare(undefined);
  }

  /** Somebody new has come to depend on the timers that are set. */
  renew(): void {
    if (this.batches.peek() === undefined) return;
    if (hasNodeTimeouts() && this.run.setTimeout === host.setTimeout) return;
    this.now();
    if (!this.isSameRun()) this.beginRun();
  }

  /** With Node's timeouts a run may last a millisecond, which saves a timeout per microtask. */
  private isSameRun(): boolean {
    const {run, time} = this;
    if (run.setTimeout !== host.setTimeout) return false;
    return hasNodeTimeouts() ? time - run.at < 1 : time === run.at && !run.isOver;
  }

  private beginRun(armed?: Batch<T>): void {
    this.run = {at: this.time, isOver: false, setTimeout: host.setTimeout, open: []};
    const {run} = this;
    void Promise.resolve().then(() => (run.isOver = true));
    const first = this.firstBatch();
    // The spare outlives a batch that is cancelled, and then sees to the next.
    this.setSpare(first === armed && this.batches.size === 1 ? undefined : first);
  }

  private setSpare(batch: Batch<T> | undefined): void {
    this.cancelSpare?.();
    this.cancelSpare = batch && this.arm(batch);
  }

  private openBatch(timer: Timer<T>): Timer<T> {
    const {ahead} = this;
    const batch: Batch<T> = {
      rank: timer.at - ahead,
      order: timer.order,
      position: -1,
      first: timer,
      last: undefined,
      ahead,
      cancel: undefined,
    };
    this.append(batch, timer);
    this.batches.push(batch);
    if (this.run.open.push(batch) > OPEN_BATCHES) this.run.open.shift();
    batch.cancel = this.arm(batch);
    return timer;
  }

  private append(batch: Batch<T>, timer: Timer<T>): Timer<T> {
    timer.batch = batch;
    timer.previous = batch.last;
    if (batch.last !== undefined) batch.last.next = timer;
    return (batch.last = timer);
  }

  /** `claimed` is the time that it is according to the batch's timeouts so far. */
  private arm(batch: Batch<T>, claimed = -Infinity): Cancel | undefined {
    const armedAt = this.clock.now();
    const time = armedAt + batch.ahead;
    const wait = Math.min(
      Math.max(Math.ceil(batch.first!.at - batch.ahead - armedAt), 0),
      LONGEST_TIMEOUT,
    );
    return afterDelay(wait, () => this.fire(batch, armedAt, Math.max(time, claimed) + wait));
  }

  private fire(batch: Batch<T>, armedAt: number, claimed: number): void {
    const reading = this.clock.now();
    const early = claimed - (reading + batch.ahead);
    if (batch.first !== undefined && early > 0 && (early > SLACK_MS || reading === armedAt)) {
      batch.ahead += Math.ceil(early);
      this.ahead = Math.max(this.ahead, batch.ahead);
      this.rerank(batch);
    }
    this.onDue(this.due(reading));
    if (batch.first !== undefined) {
      batch.cancel?.();
      batch.cancel = this.arm(batch, batch.first.at <= claimed ? claimed : undefined);
    }
    this.now();
    this.beginRun(batch);
  }

  /** Lazy, so that a timer which is cancelled by an earlier one stays silent. */
  private *due(reading: number): Iterable<T> {
    for (let batch; (batch = this.firstBatch()) && batch.rank <= reading;) {
      const timer = batch.first!;
      this.cancel(timer);
      yield timer.subject;
    }
  }

  private firstBatch(): Batch<T> | undefined {
    for (;;) {
      const batch = this.batches.peek();
      if (batch === undefined || batch.order === batch.first!.order) return batch;
      this.rerank(batch);
    }
  }

  private rerank(batch: Batch<T>): void {
    this.batches.remove(batch);
    batch.rank = batch.first!.at - batch.ahead;
    batch.order = batch.first!.order;
    this.batches.push(batch);
  }
}
