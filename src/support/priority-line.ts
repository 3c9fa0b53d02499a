// A priority line: one linked first-in-first-out lane per priority, and a heap of the lanes.
// Joining or leaving costs O(1), or O(log p) when it opens or closes one of p lanes.
// Invariant: a lane in the heap is empty only if it is the only one.

import {Heap, type HeapNode} from './heap.js';

/** The links that a member of a line carries. It stands in one line at a time. */
export interface Member<T extends Member<T>> {
  lane: Lane<T> | undefined;
  previous: T | undefined;
  next: T | undefined;
}

export interface Lane<T extends Member<T>> extends HeapNode {
  readonly line: PriorityLine<T>;
  first: T | undefined;
  last: T | undefined;
}

export class PriorityLine<T extends Member<T>> {
  size = 0;
  private top: Lane<T> | undefined = undefined;
  /** Made when a second lane opens, which most lines never see. */
  private index: {lanes: Map<number, Lane<T>>; heap: Heap<Lane<T>>} | undefined = undefined;

  /** The member that has waited longest at the highest priority. */
  peek(): T | undefined {
    return this.top?.first;
  }

  push(member: T, priority: number): void {
    const lane = this.laneFor(priority);
    this.link(member, lane, lane.last, undefined);
  }

  /** Puts the member ahead of the others of its priority. */
  unshift(member: T, priority: number): void {
    const lane = this.laneFor(priority);
    this.link(member, lane, undefined, lane.first);
  }

  remove(member: T): void {
    const {previous, next} = member;
    const lane = member.lane!;
    if (previous === undefined) lane.first = next;
    else previous.next = next;
    if (next === undefined) lane.last = previous;
    else next.previous = previous;
    member.lane = member.previous = member.next = undefined;
    // The last lane stays, so a line that keeps running dry does not rebuild it for every member.
    if (--this.size > 0 && lane.first === undefined) this.close(lane);
  }

  /** Takes out the member that `peek` gives. */
  shift(): T | undefined {
    const member = this.peek();
    if (member !== undefined) this.remove(member);
    return member;
  }

  /** The first member that matches, in the order they would leave. */
  find(matches: (member: T) => boolean): T | undefined {
    const lanes = this.index?.lanes.values() ?? (this.top ? [this.top] : []);
    for (const lane of [...lanes].sort((a, b) => a.rank - b.rank)) {
      for (let member = lane.first; member; member = member.next) {
        if (matches(member)) return member;
      }
    }
    return undefined;
  }

  /** Every member, in the order they would leave. */
  toArray(): T[] {
    const members: T[] = [];
    this.find(member => !members.push(member));
    return members;
  }

  private link(member: T, lane: Lane<T>, previous: T | undefined, next: T | undefined): void {
    member.lane = lane;
    member.previous = previous;
    member.next = next;
    if (previous === undefined) lane.first = member;
    else previous.next = member;
    if (next === undefined) lane.last = member;
    else next.previous = member;
    this.size++;
  }

  private laneFor(priority: number): Lane<T> {
    const rank = 0 - priority; // Unlike -priority this is never -0, which V8 has to box.
    const {top} = this;
    return top !== undefined && top.rank === rank
      ? top
      : (this.index?.lanes.get(rank) ?? this.open(rank));
  }

  private open(rank: number): Lane<T> {
    const {top} = this;
    const lane = {rank, order: 0, position: -1, line: this, first: undefined, last: undefined};
    if (top === undefined || (this.size === 0 && this.index === undefined))
      return (this.top = lane);
    if (this.index === undefined) {
      this.index = {lanes: new Map([[top.rank, top]]), heap: new Heap()};
      this.index.heap.push(top);
    }
    this.index.lanes.set(rank, lane);
    this.index.heap.push(lane);
    if (this.size === 0) this.close(top);
    this.top = this.index.heap.peek();
    return lane;
  }

  private close(lane: Lane<T>): void {
    const {lanes, heap} = this.index!;
    lanes.delete(lane.rank);
    heap.remove(lane);
    this.top = heap.peek();
  }
}

/** Takes a member out of whichever line it stands in. */
export function leaveLine<T extends Member<T>>(member: T): void {
  member.lane?.line.remove(member);
}
