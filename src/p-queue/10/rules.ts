// What version 10 accepts, and its errors.

import {PriorityQueue as Base} from '../priority-queue.js';
import {rule, type Rules} from '../rules.js';
import type * as Any from '../types.js';

/** In version 10 any option may be `undefined`. */
export type Loose<T> = {[Name in keyof T]?: T[Name] | undefined};

/** What a task that runs too long rejects with, and the reason for which its signal aborts. */
export class TimeoutError extends DOMException {
  constructor(message?: string) {
    super(message, 'TimeoutError');
  }
}

/** The default `queueClass`. A task that is given the priority it has keeps its place. */
export class PriorityQueue extends Base {
  // These two differ from the base's only under `exactOptionalPropertyTypes`.
  override enqueue(run: Any.RunFunction, options?: Loose<Any.QueueAddOptions>): void {
    super.enqueue(run, options as Any.QueueAddOptions);
  }

  override filter(options: Readonly<Loose<Any.QueueAddOptions>>): Any.RunFunction[] {
    return super.filter(options as Any.QueueAddOptions);
  }

  override setPriority(id: string, priority: number): void {
    if (this.priorityOf(id) !== priority) super.setPriority(id, priority);
  }
}

export const TEN: Rules = {
  isTen: true,
  checkLimit: rule('an integer from 1 and up, or Infinity', n => n >= 1 && Math.floor(n) === n),
  checkTimeout: rule('a positive number up to 2147483647', n => n > 0 && n <= 2 ** 31 - 1),
  timeoutError: message => new TimeoutError(message),
  clearError: () => new DOMException('The queue was cleared', 'AbortError'),
};
