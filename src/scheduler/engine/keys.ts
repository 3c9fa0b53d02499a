// Per-key order and concurrency. A key that has room puts its best waiting task, and only that one,
// at the back of `turns`; so keys take turns and a busy key costs the line nothing.
// Invariant: a key has a record only while a task holds it or waits for it.

import {leaveLine, PriorityLine} from '../../support/priority-line.js';
import type {Key} from '../types.js';
import type {Task} from './task.js';

interface KeyRecord {
  /** Tasks that have started and not ended, retry delays included. */
  holders: number;
  /** The task that has been put forward. */
  front: Task | undefined;
  /** The others. Made on demand, since most keys never have two tasks waiting. */
  rest: PriorityLine<Task> | undefined;
}

export class Keys {
  readonly turns = new PriorityLine<Task>();
  private readonly records = new Map<Key, KeyRecord>();
  private turnCount = 0;

  constructor(private readonly limit: number) {}

  isInUse(key: Key): boolean {
    return this.records.has(key);
  }

  /** Whether the key has room for this new task, with none of its own waiting ahead. */
  admits(task: Task): boolean {
    const record = this.records.get(task.details!.key!);
    if (record === undefined) return true;
    return record.holders < this.limit && !(record.front && record.front.priority >= task.priority);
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

  /** The waiting tasks that have not been put forward. */
  heldBack(): Task[] {
    return [...this.records.values()].flatMap(record => record.rest?.toArray() ?? []);
  }

  private recordOf(task: Task): KeyRecord {
    let record = this.records.get(task.details!.key!);
    if (record === undefined) {
      record = {holders: 0, front: undefined, rest: undefined};
      this.records.set(task.details!.key!, record);
    }
    return record;
  }

  private update(key: Key, record: KeyRecord): void {
    if (record.front || record.holders >= this.limit) return;
    const next = record.rest?.peek();
    if (next) this.putForward(record, next);
    else if (record.holders === 0) this.records.delete(key);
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
