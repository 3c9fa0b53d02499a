// Per-key order and concurrency. A key that has room puts its best waiting task, and only that one,
// at the back of `turns`; so keys take turns and a busy key costs the line nothing.
// A retry that holds a full key has the priority of the best task that waits for that key.
// A task that something holds which others of its key do not meet steps aside, into a line for that.
// A claim stands in its key's line like any task, but is put forward to its claimant.
// Invariant: a key has a record only while a task holds it or waits for it.

import {leaveLine, PriorityLine} from '../../support/priority-line.js';
import type {Key} from '../types.js';
import type {Client, Task} from './task.js';

interface Aside {
  readonly line: PriorityLine<Task>;
  /** What held its tasks may have let go. */
  isOpen: boolean;
}

const ageOf = (task: Task): number => task.details!.seenAt ?? task.order;
/** Claims of one age were once one claim, and go by their index. */
const precedes = (a: Task, b: Task): boolean =>
  (b.priority - a.priority || ageOf(a) - ageOf(b) || (a.tag as number) - (b.tag as number)) < 0;
const isStuck = (task: Task): boolean => task.state === 'new' && task.client.lookahead!.isStuck;

interface KeyRecord {
  readonly key: Key;
  /** That of its first task. */
  readonly client: Client;
  /** Tasks that have started and not ended, retry delays included. */
  holders: number;
  /** The task that has been put forward. */
  front: Task | undefined;
  /** The others. Made on demand, since most keys never have two tasks waiting. */
  rest: PriorityLine<Task> | undefined;
  /** The values that wait inside its claims, behind their first. */
  followers: number;
  /** The latest to join, while it waits. */
  last: Task | undefined;
  /** Those that have stepped aside, by what holds them. */
  asides: Map<object, Aside> | undefined;
  /** Its holders whose retry is due, and the priority that has been lent to them. */
  due: Set<Task> | undefined;
  lent: number | undefined;
}

export class Keys {
  readonly turns = new PriorityLine<Task>();
  private readonly records = new Map<Key, KeyRecord>();
  /** The key of each owner for which tasks have stepped aside. */
  private readonly asideKeys = new Map<object, KeyRecord>();
  /** The keys that more than one client has waited for. */
  private readonly shared = new Set<KeyRecord>();
  private turnCount = 0;

  constructor(
    private readonly limit: number,
    private readonly retries: PriorityLine<Task>,
    private readonly onRetract: (task: Task) => void,
    private readonly now: () => number,
  ) {}

  get hasAsides(): boolean {
    return this.asideKeys.size > 0;
  }

  isInUse(key: Key): boolean {
    return this.records.has(key);
  }

  /** A key's own line has stood aside if the task that it has put forward is parked. */
  eachAside(least: () => number, visit: (first: Task, size: number) => void): void {
    for (const {front, rest, followers, asides} of this.records.values()) {
      const size = 1 + (rest?.size ?? 0) + followers;
      if (front && size > least() && front.lane?.line !== this.turns) visit(front, size);
      if (asides === undefined) continue;
      for (const {line} of asides.values()) if (line.size > least()) visit(line.peek()!, line.size);
    }
  }

  /** Each claim that has been put forward, with the tasks of other clients that wait behind it. */
  *behindClaims(): Iterable<[Task, Task[]]> {
    for (const {front, rest} of this.shared)
      if (front?.state === 'new' && rest)
        yield [front, rest.toArray().filter(task => task.client !== front.client)];
  }

  lastOf(key: Key): Task | undefined {
    return this.records.get(key)?.last;
  }

  /** Whether the key has room for this new task, with none of its own waiting ahead. */
  admits(task: Task): boolean {
    const record = this.records.get(task.details!.key!);
    if (record === undefined) return true;
    const {front} = record;
    if (record.holders >= this.limit) return false;
    return !front || front === task || task.priority > front.priority || isStuck(front);
  }

  add(task: Task): void {
    const record = this.recordOf(task);
    const {front} = record;
    if (front === task) return this.putForward(record, task);
    if (task.client !== record.client) this.shared.add(record);
    if (this.shared.size > 0 && this.shared.has(record)) task.details!.sharedAt ??= this.now();
    record.last = task;
    if (front && (task.priority > front.priority || isStuck(front))) this.retract(record);
    // The usual case, which needs no line of the key's own.
    if (!record.front && record.holders < this.limit && !record.rest?.size)
      return this.putForward(record, task);
    (record.rest ??= new PriorityLine()).push(task, task.priority);
    this.update(record);
  }

  countFollowers(claim: Task, change: number): void {
    this.recordOf(claim).followers += change;
  }

  /** Puts a claim straight behind the one that has been put forward. */
  addBehind(task: Task): void {
    const record = this.recordOf(task);
    record.followers--;
    if (record.last === record.front) record.last = task;
    (record.rest ??= new PriorityLine()).unshift(task, task.priority);
  }

  /** A claim that was put forward is no longer held by its key's limits. */
  reconsider(claim: Task): void {
    const record = this.recordOf(claim);
    this.retract(record);
    this.update(record);
  }

  /** A claimant has become stuck, or no longer is. */
  review(): void {
    for (const record of this.shared) {
      const [front, next] = [record.front, record.rest?.find(task => !isStuck(task))];
      if (front && (isStuck(front) || (next && next.priority > front.priority)))
        this.retract(record);
      this.update(record);
    }
  }

  /** For the task that has been put forward. `owner` holds tasks of this key alone. */
  stepAside(task: Task, owner: object): void {
    const record = this.recordOf(task);
    const {line} = (record.asides ??= new Map()).get(owner) ?? {line: new PriorityLine<Task>()};
    record.asides.set(owner, {line, isOpen: false});
    this.asideKeys.set(owner, record);
    leaveLine(task);
    record.front = undefined;
    const first = line.peek();
    if (first && precedes(task, first)) line.unshift(task, task.priority);
    else line.push(task, task.priority);
    this.update(record);
  }

  /** What has stepped aside for `owner` is put forward again. */
  reopen(owner: object): void {
    const record = this.asideKeys.get(owner);
    const aside = record?.asides?.get(owner);
    if (aside === undefined || aside.isOpen) return;
    aside.isOpen = true;
    const first = aside.line.peek();
    // One that has left its line is about to start.
    if (first && record!.front?.lane && precedes(first, record!.front)) this.retract(record!);
    this.update(record!);
  }

  /** A task has left its line, to start for the first time or for good. */
  left(task: Task, isStarting: boolean): void {
    const record = this.recordOf(task);
    if (record.front === task) record.front = undefined;
    if (record.last === task) record.last = undefined;
    task.details!.turn = undefined;
    if (isStarting && ++record.holders === this.limit && record.front) this.retract(record);
    this.update(record);
  }

  release(task: Task): void {
    const record = this.recordOf(task);
    record.holders--;
    this.update(record);
  }

  addRetry(task: Task): void {
    const record = this.recordOf(task);
    (record.due ??= new Set()).add(task);
    task.details!.ownPriority = task.priority;
    this.retries.push(task, (task.priority = Math.max(task.priority, record.lent ?? -Infinity)));
  }

  /** A retry has left its line. */
  retryLeft(task: Task): void {
    this.recordOf(task).due!.delete(task);
    task.priority = task.details!.ownPriority!;
    task.details!.ownPriority = undefined;
  }

  /** The waiting tasks that have not been put forward. */
  heldBack(): Task[] {
    return [...this.records.values()].flatMap(({rest, asides}) =>
      [rest, ...[...(asides?.values() ?? [])].map(aside => aside.line)].flatMap(
        line => line?.toArray() ?? [],
      ),
    );
  }

  private recordOf(task: Task): KeyRecord {
    const key = task.details!.key!;
    let record = this.records.get(key);
    if (record === undefined) {
      record = {
        key,
        client: task.client,
        holders: 0,
        front: undefined,
        rest: undefined,
        followers: 0,
        last: undefined,
        asides: undefined,
        due: undefined,
        lent: undefined,
      };
      this.records.set(key, record);
    }
    return record;
  }

  private update(record: KeyRecord): void {
    let next = record.rest?.peek();
    if (record.asides !== undefined) {
      for (const [owner, {line, isOpen}] of record.asides) {
        const first = line.peek();
        if (first === undefined) {
          record.asides.delete(owner);
          this.asideKeys.delete(owner);
        } else if (isOpen && (next === undefined || precedes(first, next))) next = first;
      }
    }
    const isFull = record.holders >= this.limit;
    const lent = isFull ? next?.priority : undefined;
    if (lent !== record.lent) this.lend(record, lent);
    if (record.front || isFull) return;
    if (next) {
      // A stuck claim is passed, since its pause or its reader may be waiting for what is behind it.
      const other = isStuck(next) ? record.rest?.find(task => !isStuck(task)) : undefined;
      this.putForward(record, other ?? next);
    } else if (record.holders === 0 && !record.asides?.size) {
      this.records.delete(record.key);
      if (this.shared.size > 0) this.shared.delete(record);
    }
  }

  private lend(record: KeyRecord, lent: number | undefined): void {
    record.lent = lent;
    for (const task of record.due ?? []) {
      const priority = Math.max(task.details!.ownPriority!, lent ?? -Infinity);
      if (priority === task.priority) continue;
      leaveLine(task);
      this.retries.push(task, (task.priority = priority));
    }
  }

  private putForward(record: KeyRecord, task: Task): void {
    leaveLine(task);
    record.front = task;
    task.details!.turn = this.turnCount++;
    if (task.state === 'new') task.client.lookahead!.ready(task);
    else this.turns.push(task, task.priority);
  }

  private retract(record: KeyRecord): void {
    const task = record.front!;
    leaveLine(task);
    record.front = undefined;
    (record.rest ??= new PriorityLine()).unshift(task, task.priority);
    this.onRetract(task);
  }
}
