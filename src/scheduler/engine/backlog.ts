// Every accepted task that is not running, and the rule for which is next: the highest priority;
// within it due retries first, then the older of the first unkeyed task and the task of the key
// whose turn it is.

import {leaveLine, PriorityLine} from '../../support/priority-line.js';
import {Keys} from './keys.js';
import {Parking} from './parking.js';
import {isRetry, keyOf, type Task} from './task.js';

export class Backlog {
  size = 0;
  private keyed: Keys | undefined = undefined;
  private count = 0;
  private readonly plain = new PriorityLine<Task>();
  private readonly retries = new PriorityLine<Task>();
  private readonly delayed = new PriorityLine<Task>();
  /** For each of `plain`, the keys' turns and `retries`. Made on demand. */
  private parked: [Parking, Parking, Parking] | undefined = undefined;

  /** `heldBackBy` gives the limits of a task's key, if they keep it from starting. */
  constructor(
    readonly keyConcurrency: number,
    private readonly heldBackBy: (task: Task) => object | undefined,
  ) {}

  get keys(): Keys {
    return (this.keyed ??= new Keys(this.keyConcurrency));
  }

  add(task: Task): void {
    this.size++;
    task.state = 'waiting';
    task.place = this.count++;
    // A retry already holds its key, so it does not wait for the key's turn.
    if (isRetry(task)) this.retries.push(task, task.priority);
    else if (keyOf(task) === undefined) this.plain.push(task, task.priority);
    else this.keys.add(task);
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
    if (--this.size === 0) this.parked = undefined;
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
      if (task === undefined || !this.parks(task)) return task;
    }
  }

  /** Parks the task if its client or its key holds it back. Returns whether so. */
  private parks(task: Task): boolean {
    const {client} = task;
    const owner = client.running < client.limit ? this.heldBackBy(task) : client;
    if (owner === undefined) return false;
    this.parked ??= [new Parking(), new Parking(), new Parking()];
    this.parked[isRetry(task) ? 2 : keyOf(task) === undefined ? 0 : 1].park(task, owner);
    return true;
  }

  /**
   * Takes the next task if it has no key and no expiry, and is of a client that has nothing to add.
   */
  takePlainAfter({client}: Task): Task | undefined {
    const next = this.plain.peek();
    if (next === undefined || this.size !== this.plain.size) return undefined;
    if (next.details?.timer !== undefined || next.client !== client || client.refill)
      return undefined;
    this.size--;
    this.plain.remove(next);
    return next;
  }

  /** The client or the key may have room again for the tasks that were parked on its account. */
  unpark(owner: object): void {
    if (this.parked !== undefined) for (const parking of this.parked) parking.unpark(owner);
  }

  /** Why `peek` finds nothing, retry delays aside. */
  obstacle(): 'concurrency' | 'rateLimit' | 'key' | null {
    const parked = this.parkedTasks();
    if (parked.some(({client}) => client.running >= client.limit)) return 'concurrency';
    if (parked.length > 0) return 'rateLimit';
    return this.size > this.delayed.size ? 'key' : null;
  }

  /** Oldest first. */
  toArray(): Task[] {
    return [this.plain, this.retries, this.delayed, this.keys.turns]
      .flatMap(line => line.toArray())
      .concat(this.parkedTasks(), this.keys.heldBack())
      .sort((a, b) => a.place - b.place);
  }

  private parkedTasks(): Task[] {
    return this.parked?.flatMap(parking => parking.toArray()) ?? [];
  }

  private first(kind: 0 | 1 | 2, line: PriorityLine<Task> | undefined): Task | undefined {
    return this.parked === undefined ? line?.peek() : this.parked[kind].best(line?.peek());
  }

  private best(): Task | undefined {
    let task = this.first(0, this.plain);
    let keyed = this.first(1, this.keyed?.turns);
    // A key that is held back must not stand in for the next one in the comparison by age.
    while (keyed && keyed.priority === task?.priority && this.parks(keyed))
      keyed = this.first(1, this.keyed!.turns);
    const retry = this.first(2, this.retries);
    if (keyed && (!task || (keyed.priority - task.priority || task.place - keyed.place) > 0)) {
      task = keyed;
    }
    return retry && (!task || retry.priority >= task.priority) ? retry : task;
  }
}
