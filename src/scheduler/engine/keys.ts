// Per-key order and concurrency. A key that has room puts its best waiting task, and only that one,
// at the back of `turns`; so keys take turns and a busy key costs the line nothing.
// A retry that holds a full key has the priority of the best task that waits for that key.
// A task that something holds which others of its key do not meet steps aside, into a line for that.
// Invariant: a key has a record only while a task holds it or waits for it.

import {leaveLine, PriorityLine} from '../../support/priority-line.js';
import type {Key} from '../types.js';
import type {Task} from './task.js';

interface Aside {
  readonly line: PriorityLine<Task>;
  /** What held its tasks may have let go. */
  isOpen: boolean;
}

const precedes = (a: Task, b: Task): boolean => (b.priority - a.priority || a.place - b.place) < 0;

interface KeyRecord {
  /** Tasks that have started and not ended, retry delays included. */
  holders: number;
  /** The task that has been put forward. */
  front: Task | undefined;
  /** The others. Made on demand, since most keys never have two tasks waiting. */
  rest: PriorityLine<Task> | undefined;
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
  private readonly asideKeys = new Map<object, Key>();
  private turnCount = 0;

  constructor(
    private readonly limit: number,
    private readonly retries: PriorityLine<Task>,
  ) {}

  get hasAsides(): boolean {
    return this.asideKeys.size > 0;
  }

  isInUse(key: Key): boolean {
    return this.records.has(key);
  }

  /** Whether the key has room for this new task, with none of its own waiting ahead. */
  admits(task: Task): boolean {
    const record = this.records.get(task.details!.key!);
    if (record === undefined) return true;
    const {front} = record;
    if (record.holders >= this.limit) return false;
    // What one stage has only read ahead does not hold up another.
    if (front === undefined || (front.state === 'ahead' && task.isOffer)) return true;
    return (
      (front.priority - task.priority ||
        (task.state === 'waiting' ? task.place - front.place : 1)) < 0
    );
  }

  add(task: Task): void {
    const record = this.recordOf(task);
    if (record.front && task.priority > record.front.priority) this.retract(record);
    // The usual case, which needs no line of the key's own.
    if (!record.front && record.holders < this.limit && !record.rest?.size) {
      return this.putForward(record, task);
    }
    (record.rest ??= new PriorityLine()).push(task, task.priority);
    this.update(task.details!.key!, record);
  }

  /** For the task that has been put forward. `owner` holds tasks of this key alone. */
  stepAside(task: Task, owner: object): void {
    const [key, record] = [task.details!.key!, this.recordOf(task)];
    const {line} = (record.asides ??= new Map()).get(owner) ?? {line: new PriorityLine<Task>()};
    record.asides.set(owner, {line, isOpen: false});
    this.asideKeys.set(owner, key);
    leaveLine(task);
    record.front = undefined;
    const first = line.peek();
    if (first && precedes(task, first)) line.unshift(task, task.priority);
    else line.push(task, task.priority);
    this.update(key, record);
  }

  /** What has stepped aside for `owner` is put forward again. */
  reopen(owner: object): void {
    const key = this.asideKeys.get(owner);
    const record = key === undefined ? undefined : this.records.get(key);
    const aside = record?.asides?.get(owner);
    if (aside === undefined || aside.isOpen) return;
    aside.isOpen = true;
    const first = aside.line.peek();
    // One that has left its line is about to start.
    if (first && record!.front?.lane && precedes(first, record!.front)) this.retract(record!);
    this.update(key!, record!);
  }

  /** A task that never started has left its line. */
  left(task: Task): void {
    const record = this.recordOf(task);
    if (record.front === task) record.front = undefined;
    this.update(task.details!.key!, record);
  }

  /** A task is starting for the first time. */
  hold(task: Task): void {
    const record = this.recordOf(task);
    if (record.front === task) record.front = undefined;
    task.details!.turn = undefined;
    if (++record.holders === this.limit && record.front) this.retract(record);
    this.update(task.details!.key!, record);
  }

  release(task: Task): void {
    const record = this.recordOf(task);
    record.holders--;
    this.update(task.details!.key!, record);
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
    let record = this.records.get(task.details!.key!);
    if (record === undefined) {
      record = {
        holders: 0,
        front: undefined,
        rest: undefined,
        asides: undefined,
        due: undefined,
        lent: undefined,
      };
      this.records.set(task.details!.key!, record);
    }
    return record;
  }

  private update(key: Key, record: KeyRecord): void {
    let next = record.rest?.peek();
    for (const [owner, {line, isOpen}] of record.asides ?? []) {
      const first = line.peek();
      if (first === undefined) {
        record.asides!.delete(owner);
        this.asideKeys.delete(owner);
      } else if (isOpen && (next === undefined || precedes(first, next))) next = first;
    }
    const isFull = record.holders >= this.limit;
    const lent = isFull ? next?.priority : undefined;
    if (lent !== record.lent) this.lend(record, lent);
    if (record.front || isFull) return;
    if (next) this.putForward(record, next);
    else if (record.holders === 0 && !record.asides?.size) this.records.delete(key);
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
    this.turns.push(task, task.priority);
  }

  private retract(record: KeyRecord): void {
    const task = record.front!;
    leaveLine(task);
    record.front = undefined;
    (record.rest ??= new PriorityLine()).unshift(task, task.priority);
  }
}
