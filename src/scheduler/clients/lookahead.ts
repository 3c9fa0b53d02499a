// The values that a keyed stage has read ahead. They wait here, by key, and not in the engine, so
// that the stage can hold them back for a slow reader without standing in the way of their keys.
// Invariant: a key is in `ready` exactly while it has a task here and room for one in the engine.

import {RingBuffer} from '../../support/ring-buffer.js';
import {keyOf, type Task} from '../engine/task.js';
import type {Key} from '../types.js';

interface KeyQueue {
  readonly key: Key | undefined;
  /** Its tasks that are in the engine. */
  submitted: number;
  isReady: boolean;
  /** Linked by `next`, which a task does not need until it is submitted. */
  first: Task | undefined;
  last: Task | undefined;
}

export class Lookahead {
  size = 0;
  private readonly queues = new Map<Key | undefined, KeyQueue>();
  private readonly ready = new RingBuffer<KeyQueue>();

  /** `room` is how many tasks of a key are worth having in the engine. */
  constructor(private readonly room: (key: Key | undefined) => number) {}

  get hasReady(): boolean {
    return this.ready.length > 0;
  }

  add(task: Task): void {
    const queue = this.queueOf(task);
    if (queue.first === undefined) queue.first = task;
    else queue.last!.next = task;
    queue.last = task;
    this.size++;
    this.review(queue);
  }

  /** Counts a task that was submitted before there was a look-ahead. */
  adopt(task: Task): void {
    this.queueOf(task).submitted++;
  }

  /** The keys take turns. One must be ready. */
  take(): Task {
    const queue = this.ready.shift();
    const task = queue.first!;
    queue.first = task.next;
    if (queue.first === undefined) queue.last = undefined;
    task.next = undefined;
    queue.submitted++;
    queue.isReady = false;
    this.size--;
    this.review(queue);
    return task;
  }

  settled(task: Task): void {
    const queue = this.queues.get(keyOf(task));
    if (queue === undefined) return; // It was cleared.
    queue.submitted--;
    this.review(queue);
  }

  clear(): void {
    this.queues.clear();
    this.ready.clear();
    this.size = 0;
  }

  private queueOf(task: Task): KeyQueue {
    const key = keyOf(task);
    let queue = this.queues.get(key);
    if (queue === undefined) {
      queue = {key, submitted: 0, isReady: false, first: undefined, last: undefined};
      this.queues.set(key, queue);
    }
    return queue;
  }

  private review(queue: KeyQueue): void {
    if (queue.first === undefined) {
      if (queue.submitted === 0) this.queues.delete(queue.key);
    } else if (!queue.isReady && queue.submitted < this.room(queue.key)) {
      queue.isReady = true;
      this.ready.push(queue);
    }
  }
}
