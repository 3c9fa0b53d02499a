import {noSuchTask} from '../support/check.js';
import {type Member, PriorityLine} from '../support/priority-line.js';
import type {Queue, QueueAddOptions, RunFunction} from './types.js';

interface Entry extends Member<Entry> {
  readonly run: RunFunction;
  readonly id: string | undefined;
  priority: number;
}

/** A `queueClass` that orders by priority, to extend or to wrap. */
export class PriorityQueue implements Queue<RunFunction, QueueAddOptions> {
  readonly #line = new PriorityLine<Entry>();

  get size(): number {
    return this.#line.size;
  }

  /** @internal Vue leaves an object with a tag alone, where its proxy would hide `#private`. */
  get [Symbol.toStringTag](): string {
    return 'PriorityQueue';
  }

  enqueue(run: RunFunction, options?: Partial<QueueAddOptions>): void {
    const priority = options?.priority ?? 0;
    const id = options?.id;
    const entry = {run, id, priority, lane: undefined, previous: undefined, next: undefined};
    this.#line.push(entry, priority);
  }

  dequeue(): RunFunction | undefined {
    return this.#line.shift()?.run;
  }

  setPriority(id: string, priority: number): void {
    const entry = this.#line.find(each => each.id === id);
    if (entry === undefined) throw noSuchTask(id);
    this.#line.remove(entry);
    this.#line.push(entry, (entry.priority = priority));
  }

  /** @internal */
  protected priorityOf(id: string): number | undefined {
    return this.#line.find(each => each.id === id)?.priority;
  }

  remove(idOrRun: string | RunFunction): void {
    const entry = this.#line.find(each => each.id === idOrRun || each.run === idOrRun);
    if (entry !== undefined) this.#line.remove(entry);
  }

  filter(options: Readonly<Partial<QueueAddOptions>>): RunFunction[] {
    const entries = this.#line.toArray().filter(each => each.priority === options.priority);
    return entries.map(each => each.run);
  }
}
