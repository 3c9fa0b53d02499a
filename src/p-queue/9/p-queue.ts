// Version 9 is the adapter without what it keeps for the versions before.

import {TimeoutError} from '../errors.js';
import {PQueue as Adapter} from '../p-queue.js';
import type {PriorityQueue} from '../priority-queue.js';
import {checkLimit, checkTimeout, RULES, type Rules} from '../rules.js';
import type * as Any from '../types.js';

export type Queue<Element, Options> = Any.Queue<Element, Options> &
  Required<Pick<Any.Queue<Element, Options>, 'filter' | 'setPriority'>>;
export type QueueAddOptions = Pick<Any.QueueAddOptions, 'priority' | 'id' | 'timeout'> &
  Any.TaskOptions;
export type Options<
  QueueType extends Queue<Any.RunFunction, QueueOptions>,
  QueueOptions extends QueueAddOptions,
> = Omit<Any.Options<QueueType, QueueOptions>, 'throwOnTimeout'>;

const NINE: Rules = {
  checkLimit,
  checkTimeout,
  timeoutError: message => new TimeoutError(message),
  clearError: () => undefined,
};

/** p-queue 9 on superqueue's engine. A timeout always rejects, and what `clear` removes never settles. */
export class PQueue<
  QueueType extends Queue<Any.RunFunction, EnqueueOptionsType> = PriorityQueue,
  EnqueueOptionsType extends QueueAddOptions = QueueAddOptions,
> extends Adapter<QueueType, EnqueueOptionsType> {
  constructor(options?: Options<QueueType, EnqueueOptionsType>) {
    super({carryoverIntervalCount: false, ...options, [RULES]: NINE});
    this.concurrency = options?.concurrency ?? Infinity; // For a subclass's setter.
  }
}
