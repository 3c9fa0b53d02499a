// Every accepted task that is not running, and the rule for which is next: the highest priority;
// within it due retries first, then the older of the first unkeyed task and the task of the key
// whose turn it is.

import {leaveLine, PriorityLine} from '../../support/priority-line.js';
import {Keys} from './keys.js';
import {type Client, isRetry, type Task} from './task.js';

export class Backlog {
  size = 0;
  readonly keys: Keys;
  private count = 0;
  private readonly plain = new PriorityLine<Task>();
  private readonly retries = new PriorityLine<Task>();
  private readonly delayed = new PriorityLine<Task>();
  /** Tasks that reached the front while their client was at its own limit. */
  private readonly parked = new Map<Client, PriorityLine<Task>>();

  constructor(keyConcurrency: number) {
    this.keys = new Keys(keyConcurrency);
  }

  add(task: Task): void {
    this.size++;
    task.state = 'waiting';
    task.place = this.count++;
    const line = this.lineOf(task);
    if (line === this.keys.turns) this.keys.add(task);
    else line.push(task, task.priority);
  }

  /** Keeps a task through its retry delay. */
  addDelayed(task: Task): void {
    this.size++;
    task.state = 'delayed';
    task.place = this.count++;
    this.delayed.push(task, 0);
  }

  /** For a task that is about to start. */
  take(task: Task): void {
    this.size--;
    leaveLine(task);
  }

  remove(task: Task): void {
    this.take(task);
    if (task.details?.key !== undefined && !isRetry(task)) this.keys.left(task);
  }

  /** The next task to start, if any could. */
  peek(): Task | undefined {
    for (;;) {
      const task = this.size === this.plain.size ? this.plain.peek() : this.best();
      if (task === undefined || task.client.running < task.client.limit) return task;
      this.park(task);
    }
  }

  /**
   * Takes the next task if it is a plain one of a client that has nothing to add or to wait for.
   */
  takePlainAfter({client}: Task): Task | undefined {
    const next = this.plain.peek();
    if (next === undefined || this.size !== this.plain.size) return undefined;
    if (next.details !== undefined || next.client !== client || client.refill) return undefined;
    this.size--;
    this.plain.remove(next);
    return next;
  }

  /** Puts a client's tasks back where they stood, now that it may have room. */
  unpark(client: Client): void {
    if (this.parked.size === 0) return;
    const tasks = this.parked.get(client)?.toArray() ?? [];
    this.parked.delete(client);
    for (const task of tasks.reverse()) {
      leaveLine(task);
      this.lineOf(task).unshift(task, task.priority);
    }
  }

  /** Why `peek` finds nothing, retry delays aside. */
  obstacle(): 'concurrency' | 'key' | null {
    if ([...this.parked.values()].some(line => line.size > 0)) return 'concurrency';
    return this.size > this.delayed.size ? 'key' : null;
  }

  /** Oldest first. */
  toArray(): Task[] {
    const lines = [
      this.plain,
      this.retries,
      this.delayed,
      this.keys.turns,
      ...this.parked.values(),
    ];
    return lines
      .flatMap(line => line.toArray())
      .concat(this.keys.heldBack())
      .sort((a, b) => a.place - b.place);
  }

  /** A retry already holds its key, so it does not wait for the key's turn. */
  private lineOf(task: Task): PriorityLine<Task> {
    if (isRetry(task)) return this.retries;
    return task.details?.key === undefined ? this.plain : this.keys.turns;
  }

  private best(): Task | undefined {
    let task = this.plain.peek();
    const keyed = this.keys.turns.peek();
    if (keyed && (!task || (keyed.priority - task.priority || task.place - keyed.place) > 0)) {
      task = keyed;
    }
    const retry = this.retries.peek();
    return retry && (!task || retry.priority >= task.priority) ? retry : task;
  }

  private park(task: Task): void {
    let line = this.parked.get(task.client);
    if (line === undefined) this.parked.set(task.client, (line = new PriorityLine()));
    leaveLine(task);
    line.push(task, 0);
  }
}
