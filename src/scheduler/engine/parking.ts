// Tasks that reached the front of a line while their client or their key was at its own limit. They
// step aside in a group for each such owner, and keep their place ahead of that line.
// Invariant: parking, unparking and finding the first cost O(log n), however many tasks are parked.

import {Heap, type HeapNode} from '../../support/heap.js';
import {leaveLine, PriorityLine} from '../../support/priority-line.js';
import type {Task} from './task.js';

/** It is in the heap while it is unparked, by a first task that it has had. */
interface Group extends HeapNode {
  rank: number;
  order: number;
  readonly owner: object;
  readonly tasks: PriorityLine<Task>;
}

const orderOf = (task: Task): number => task.details?.turn ?? task.order;

export class Parking {
  private readonly groups = new Map<object, Group>();
  private readonly unparked = new Heap<Group>();

  /** Parks the owner's other tasks again too. */
  park(task: Task, owner: object): void {
    let group = this.groups.get(owner);
    if (group === undefined) {
      group = {rank: 0, order: 0, position: -1, owner, tasks: new PriorityLine()};
      this.groups.set(owner, group);
    }
    if (group.position >= 0) this.unparked.remove(group);
    if (task.lane!.line === group.tasks) return;
    leaveLine(task);
    group.tasks.push(task, task.priority);
  }

  unpark(owner: object): void {
    const group = this.groups.get(owner);
    if (group === undefined) return;
    if (group.position >= 0) this.unparked.remove(group);
    const first = group.tasks.peek();
    if (first === undefined) return void this.groups.delete(owner);
    group.rank = -first.priority;
    group.order = orderOf(first);
    this.unparked.push(group);
  }

  /** The best of the unparked tasks and the first of the line, which they stood ahead of. */
  best(inLine: Task | undefined): Task | undefined {
    for (let group; (group = this.unparked.peek());) {
      const first = group.tasks.peek();
      if (first === undefined || orderOf(first) !== group.order) this.unpark(group.owner);
      else return inLine && inLine.priority > first.priority ? inLine : first;
    }
    return inLine;
  }

  /** Whether a task is parked for which this holds, going by the first of each group. */
  some(holds: (task: Task) => boolean): boolean {
    for (const {tasks} of this.groups.values())
      if (tasks.size > 0 && holds(tasks.peek()!)) return true;
    return false;
  }

  each(least: () => number, visit: (first: Task, size: number) => void): void {
    for (const {tasks} of this.groups.values())
      if (tasks.size > least()) visit(tasks.peek()!, tasks.size);
  }

  toArray(): Task[] {
    return [...this.groups.values()].flatMap(group => group.tasks.toArray());
  }
}
