// `maxRetryTime`: the tasks that wait for a retry which has to start by a certain time.
// Invariant: such a task has a timer for that time, and fails sooner once it is known that it cannot make it.

import type {Timer, TimerQueue} from '../../host/timer-queue.js';
import {Heap, type HeapNode} from '../../support/heap.js';
import type {Task} from './task.js';

interface Deadline extends HeapNode {
  readonly task: Task;
  readonly timer: Timer<Task | (() => void)>;
  /** Ends the task with its last error. */
  readonly fail: () => void;
}

export class Deadlines {
  private readonly byTask = new Map<Task, Deadline>();
  private readonly soonest = new Heap<Deadline>();

  /** `heldUntil` gives the time before which no limit will let a task start, as far as that is known. */
  constructor(
    private readonly timers: TimerQueue<Task | (() => void)>,
    private readonly heldUntil: (task: Task) => number,
  ) {}

  /** Whether a retry of the task would come too late, even if it were due in `delay`. */
  isLate(task: Task, delay = 0): boolean {
    const at = Math.max(this.timers.now() + delay, this.heldUntil(task));
    return at > task.details!.retryBy!;
  }

  add(task: Task, fail: () => void): void {
    const rank = task.details!.retryBy!;
    // A retry may still start at the deadline itself.
    const deadline = {
      task,
      fail,
      rank,
      order: 0,
      position: -1,
      timer: this.timers.set(rank + 1, fail),
    };
    this.byTask.set(task, deadline);
    this.soonest.push(deadline);
  }

  /** The task has started or ended. */
  remove(task: Task): void {
    const deadline = this.byTask.get(task);
    if (deadline === undefined) return;
    this.byTask.delete(task);
    this.soonest.remove(deadline);
    this.timers.cancel(deadline.timer);
  }

  /** Fails the task if it is late. Returns whether so. Without a task, that is the one with the least time left. */
  check(task = this.soonest.peek()?.task): boolean {
    const deadline = task && this.byTask.get(task);
    if (deadline === undefined || !this.isLate(task!)) return false;
    deadline.fail();
    return true;
  }

  /** For when something has been held that the task with the least time left may not meet. */
  checkAll(): void {
    for (const task of [...this.byTask.keys()]) this.check(task);
  }
}
