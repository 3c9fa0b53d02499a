// Every task that is not running, and the rule for which is next: the highest priority; within it due
// retries first, then the older of the first unkeyed task or offer and the task of the key whose turn it is.

import {leaveLine, PriorityLine} from '../../support/priority-line.js';
import {Keys} from './keys.js';
import {Parking} from './parking.js';
import {isKeyedOffer, isRetry, keyOf, type Source, type State, type Task} from './task.js';

/** An offer meets its key only when its turn has come. */
const waitsInKey = (task: Task): boolean =>
  keyOf(task) !== undefined && !task.isOffer && !isRetry(task);

export class Backlog {
  /** All of its tasks, those of them that are a source's, and those of these that are only `ahead`. */
  size = 0;
  ofSources = 0;
  ahead = 0;
  /** Those that have a task here. */
  sources: Set<Source> | undefined = undefined;
  private keyed: Keys | undefined = undefined;
  private count = 1;
  private readonly plain = new PriorityLine<Task>();
  private readonly retries = new PriorityLine<Task>();
  private readonly delayed = new PriorityLine<Task>();
  /** For each of `plain`, the keys' turns and `retries`. Made on demand. */
  private parked: [Parking, Parking, Parking] | undefined = undefined;
  /** Whether any was parked on account of its client. */
  private hasFullClients = false;

  /** `heldBackBy` gives the limits of a task's key, if they keep it from starting. */
  constructor(
    readonly keyConcurrency: number,
    private readonly heldBackBy: (task: Task) => object | undefined,
  ) {}

  get keys(): Keys {
    return (this.keyed ??= new Keys(this.keyConcurrency, this.retries));
  }

  /**
   * The `size` that users see, counted as far as `most`. What stages have waiting counts as far as `maxSize`
   * leaves room, and a stage that waits only for keys counts as one.
   */
  shownSize(maxSize: number, most: number): number {
    let count = this.size - this.ahead;
    if (this.ahead > 0)
      for (const {open} of this.sources!) if (open === 0 && ++count >= most) break;
    return Math.min(count, Math.max(maxSize, this.size - this.ofSources));
  }

  add(task: Task, state: Extract<State, 'waiting' | 'ahead' | 'delayed'>): void {
    this.tally(task, (task.state = state), 1);
    // A value that goes back and forth between its stage and its key keeps its age.
    if (task.place === 0 || !task.client.isSource || isRetry(task)) task.place = this.count++;
    if (state === 'delayed') this.delayed.push(task, 0);
    else if (waitsInKey(task)) this.keys.add(task);
    else if (!isRetry(task)) this.plain.push(task, task.priority);
    // A retry already holds its key, so it does not wait for the key's turn.
    else if (keyOf(task) === undefined) this.retries.push(task, task.priority);
    else this.keys.addRetry(task);
  }

  /** For a task that is about to start. */
  take(task: Task): void {
    this.tally(task, task.state, -1);
    if (this.size === 0) this.parked = undefined;
    leaveLine(task);
    if (task.details?.ownPriority !== undefined) this.keys.retryLeft(task);
  }

  remove(task: Task): void {
    this.take(task);
    if (waitsInKey(task)) this.keys.left(task);
  }

  private tally(task: Task, state: State, change: 1 | -1): void {
    this.size += change;
    if (!task.client.isSource) return;
    const source = task.client as Source;
    this.ofSources += change;
    if (state === 'ahead') this.ahead += change;
    if ((source.queued += change) === 0) this.sources!.delete(source);
    else if (source.queued === 1) (this.sources ??= new Set()).add(source);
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
    const isFull = client.running >= client.limit && task.state !== 'ahead';
    const owner = isFull ? client : isKeyedOffer(task) ? undefined : this.heldBackBy(task);
    if (owner === undefined) return false;
    if (!isFull && waitsInKey(task) && (owner as {isPart?: boolean}).isPart)
      return (this.keys.stepAside(task, owner), true);
    if (this.parked === undefined)
      [this.parked, this.hasFullClients] = [[new Parking(), new Parking(), new Parking()], false];
    this.hasFullClients ||= isFull;
    this.parked[isRetry(task) ? 2 : waitsInKey(task) ? 1 : 0].park(task, owner);
    return true;
  }

  /** The client or the key may have room again for the tasks that were parked on its account. */
  unpark(owner: object): void {
    if (this.keyed?.hasAsides) this.keyed.reopen(owner);
    if (this.parked !== undefined) for (const parking of this.parked) parking.unpark(owner);
  }

  /** Why `peek` finds nothing, retry delays aside. */
  obstacle(): 'concurrency' | 'rateLimit' | 'key' | null {
    const some = (holds: (task: Task) => boolean): boolean =>
      this.parked?.some(parking => parking.some(holds)) ?? false;
    if (this.hasFullClients && some(({client}) => client.running >= client.limit))
      return 'concurrency';
    if (some(() => true)) return 'rateLimit';
    if (this.size === this.delayed.size) return null;
    return this.keys.hasAsides ? 'rateLimit' : 'key';
  }

  /** Oldest first. */
  toArray(): Task[] {
    return [this.plain, this.retries, this.delayed, this.keys.turns]
      .flatMap(line => line.toArray())
      .concat(this.parked?.flatMap(parking => parking.toArray()) ?? [], this.keys.heldBack())
      .sort((a, b) => a.place - b.place);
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
