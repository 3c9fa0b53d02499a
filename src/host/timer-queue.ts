// Any number of deadlines on one host timer.
// Invariants: no timer fires early, and the host timer exists only while a timer is set.

import {Heap, type HeapNode} from '../support/heap.js';
import {now} from './clock.js';

/** Hosts fire a longer timeout at once, so longer waits are made of several. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;

/** `rank` is the time at which it fires. */
export interface Timer<T> extends HeapNode {
  readonly subject: T;
}

export class TimerQueue<T> {
  private readonly heap = new Heap<Timer<T>>();
  private count = 0;
  private handle: ReturnType<typeof setTimeout> | undefined = undefined;
  private armedFor = Infinity;

  /** `onDue` gets the subjects that have come due, earliest first, and must read them all. */
  constructor(private readonly onDue: (due: Iterable<T>) => void) {}

  /** A timer at `Infinity` never fires and needs no host timer. */
  set(at: number, subject: T): Timer<T> {
    const timer = {rank: at, order: this.count++, position: -1, subject};
    if (at !== Infinity) this.heap.push(timer);
    if (at < this.armedFor) this.arm(at);
    return timer;
  }

  cancel(timer: Timer<unknown> | undefined): void {
    if (timer === undefined || timer.position < 0) return;
    this.heap.remove(timer as Timer<T>);
    // While other timers remain the host timer stays: waking early once is cheaper than re-arming.
    if (this.heap.peek() === undefined) this.disarm();
  }

  private arm(at: number): void {
    this.disarm();
    this.armedFor = at;
    const delay = Math.min(Math.max(Math.ceil(at - now()), 0), LONGEST_TIMEOUT);
    this.handle = setTimeout(() => this.wake(), delay);
  }

  private disarm(): void {
    clearTimeout(this.handle);
    this.handle = undefined;
    this.armedFor = Infinity;
  }

  private wake(): void {
    this.disarm();
    this.onDue(this.due(now()));
    const next = this.heap.peek();
    if (next !== undefined) this.arm(next.rank);
  }

  /** Lazy, so that a timer cancelled by an earlier one stays silent. */
  private *due(time: number): Iterable<T> {
    for (let timer = this.heap.peek(); timer && timer.rank <= time; timer = this.heap.peek()) {
      this.cancel(timer);
      yield timer.subject;
    }
  }
}
