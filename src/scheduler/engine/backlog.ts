// Every task that is not running, and the rule for which is next: the highest priority; within it due
// retries first, then the older of the first unkeyed task and the task of the key whose turn it is.
// It also keeps the places of claims, which `peek` never gives and `size` does not count.

import {leaveLine, PriorityLine} from '../../support/priority-line.js';
import {Keys} from './keys.js';
import {Parking} from './parking.js';
import {isRetry, keyOf, type Source, type State, type Task} from './task.js';

const waitsInKey = (task: Task): boolean => keyOf(task) !== undefined && !isRetry(task);

export class Backlog {
  /** All of its tasks, and those of them that are a source's. */
  size = 0;
  ofSources = 0;
  claims = 0;
  private keyed: Keys | undefined = undefined;
  private count = 1;
  private readonly plain = new PriorityLine<Task>();
  private readonly retries = new PriorityLine<Task>();
  readonly delayed = new PriorityLine<Task>();
  /** For each of `plain`, the keys' turns and `retries`. Made on demand. */
  private parked: [Parking, Parking, Parking] | undefined = undefined;
  /** Whether any was parked on account of its client. */
  private hasFullClients = false;

  /** `heldBackBy` gives the limits of a task's key, if they keep it from starting. */
  constructor(
    readonly keyConcurrency: number,
    private readonly heldBackBy: (task: Task) => object | undefined,
    private readonly now: () => number,
  ) {}

  get keys(): Keys {
    const {keyConcurrency, retries, now} = this;
    return (this.keyed ??= new Keys(keyConcurrency, retries, this.giveBack.bind(this), now));
  }

  /** A task that is added as `new` is a claim. */
  add(task: Task, state: Extract<State, 'new' | 'waiting' | 'delayed'>): void {
    task.state = state;
    task.order = this.count++;
    this.tally(task, 1);
    if (state === 'new') task.details!.seenAt = task.order;
    if (state === 'delayed') this.delayed.push(task, 0);
    else if (waitsInKey(task)) this.keys.add(task);
    else if (state === 'new') task.client.lookahead!.ready(task);
    else if (!isRetry(task)) this.plain.push(task, task.priority);
    // A retry already holds its key, so it does not wait for the key's turn.
    else if (keyOf(task) === undefined) this.retries.push(task, task.priority);
    else this.keys.addRetry(task);
  }

  /** Adds a claim that shares the place of one which is ready. */
  addBehind(task: Task, ready: Task): void {
    task.details!.seenAt = ready.details!.seenAt!;
    this.claims++;
    this.keys.addBehind(task);
  }

  /** For a task that is about to start, or a claim that is about to be offered. */
  take(task: Task): void {
    this.tally(task, -1);
    if (this.size + this.claims === 0) this.parked = undefined;
    leaveLine(task);
    if (task.details?.ownPriority !== undefined) this.keys.retryLeft(task);
  }

  remove(task: Task): void {
    this.take(task);
    if (waitsInKey(task)) this.keys.left(task, false);
  }

  private tally(task: Task, change: 1 | -1): void {
    if (task.state === 'new') return void (this.claims += change);
    this.size += change;
    if (!task.client.isSource) return;
    this.ofSources += change;
    if (!isRetry(task)) (task.client as Source).offered += change;
  }

  /** An offer that has to wait for its key becomes a claim again, so that it takes up no room in its stage. */
  private giveBack(task: Task): void {
    if (task.client.lookahead === undefined || task.state === 'new' || isRetry(task)) return;
    this.tally(task, -1);
    task.state = 'new';
    this.claims++;
    task.client.lookahead.takeBack(task);
  }

  /** The next task to start, if any could. */
  peek(): Task | undefined {
    for (;;) {
      const task = this.size + this.claims === this.plain.size ? this.plain.peek() : this.best();
      if (task === undefined || !this.passes(task)) return task;
    }
  }

  /** Takes a task that cannot start out of the way. Returns whether so. */
  private passes(task: Task): boolean {
    if (this.parks(task)) return true;
    if (task.state !== 'new') return false;
    if (waitsInKey(task)) this.keys.reconsider(task);
    else task.client.lookahead!.ready(task);
    return true;
  }

  /** Parks the task if its client or its key holds it back. Returns whether so. */
  parks(task: Task): boolean {
    const {client} = task;
    const isFull = client.running >= client.limit && task.state !== 'new';
    const owner = isFull ? client : this.heldBackBy(task);
    if (owner === undefined) return false;
    if (!isFull) this.giveBack(task);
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
    if (this.size + this.claims === this.delayed.size) return null;
    return this.keys.hasAsides ? 'rateLimit' : 'key';
  }

  /** Visits the first task of each group that has stood aside and is larger than `least()`. */
  eachAside(least: () => number, visit: (first: Task, size: number) => void): void {
    this.parked?.[0].each(least, visit);
    this.parked?.[2].each(least, visit);
    this.keyed?.eachAside(least, visit);
  }

  /** Oldest first. */
  toArray(): Task[] {
    return [this.plain, this.retries, this.delayed, this.keys.turns]
      .flatMap(line => line.toArray())
      .concat(this.parked?.flatMap(parking => parking.toArray()) ?? [], this.keys.heldBack())
      .filter(task => task.state !== 'new')
      .sort((a, b) => a.order - b.order);
  }

  private first(kind: 0 | 1 | 2, line: PriorityLine<Task> | undefined): Task | undefined {
    return this.parked === undefined ? line?.peek() : this.parked[kind].best(line?.peek());
  }

  private best(): Task | undefined {
    let task = this.first(0, this.plain);
    let keyed = this.first(1, this.keyed?.turns);
    // A key that is held back must not stand in for the next one in the comparison by age.
    while (keyed && keyed.priority === task?.priority && this.passes(keyed))
      keyed = this.first(1, this.keyed!.turns);
    const retry = this.first(2, this.retries);
    if (keyed && (!task || (keyed.priority - task.priority || task.order - keyed.order) > 0)) {
      task = keyed;
    }
    return retry && (!task || retry.priority >= task.priority) ? retry : task;
  }
}
