// Any number of deadlines on one host timer.
// Invariants: no alarm rings early, and the timer exists only while an alarm is set.

import {now} from './clock.js';
import {Heap, type HeapNode} from './heap.js';

/** Hosts fire a longer timeout at once, so longer waits are made of several. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;

/** `rank` is the time at which it rings. */
export interface Alarm<T> extends HeapNode {
  readonly subject: T;
}

export class Alarms<T> {
  private readonly heap = new Heap<Alarm<T>>();
  private count = 0;
  private timer: ReturnType<typeof setTimeout> | undefined = undefined;
  private timerAt = Infinity;

  /** `ring` gets the subjects that have come due, earliest first, and must read them all. */
  constructor(private readonly ring: (due: Iterable<T>) => void) {}

  /** An alarm at `Infinity` never rings and needs no timer. */
  set(at: number, subject: T): Alarm<T> {
    const alarm = {rank: at, order: this.count++, position: -1, subject};
    if (at !== Infinity) this.heap.push(alarm);
    if (at < this.timerAt) this.arm(at);
    return alarm;
  }

  cancel(alarm: Alarm<unknown> | undefined): void {
    if (alarm === undefined || alarm.position < 0) return;
    this.heap.remove(alarm as Alarm<T>);
    // While other alarms remain the timer stays: waking early once is cheaper than re-arming.
    if (this.heap.peek() === undefined) this.disarm();
  }

  private arm(at: number): void {
    this.disarm();
    this.timerAt = at;
    const delay = Math.min(Math.max(Math.ceil(at - now()), 0), LONGEST_TIMEOUT);
    this.timer = setTimeout(() => this.wake(), delay);
  }

  private disarm(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.timerAt = Infinity;
  }

  private wake(): void {
    this.disarm();
    this.ring(this.due(now()));
    const next = this.heap.peek();
    if (next !== undefined) this.arm(next.rank);
  }

  /** Lazy, so that an alarm cancelled by an earlier one stays silent. */
  private *due(time: number): Iterable<T> {
    for (let alarm = this.heap.peek(); alarm && alarm.rank <= time; alarm = this.heap.peek()) {
      this.cancel(alarm);
      yield alarm.subject;
    }
  }
}
