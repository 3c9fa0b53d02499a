// The types of p-queue 10.

import type * as Nine from '../9/p-queue.js';
import type * as Any from '../types.js';
import type {Loose, PriorityQueue} from './rules.js';

export type Queue<Element, Options> = Required<Any.Queue<Element, Options>>;
export type QueueAddOptions = Loose<Nine.QueueAddOptions>;
export type Options<
  QueueType extends Queue<Any.RunFunction, QueueOptions> = PriorityQueue,
  QueueOptions extends QueueAddOptions = QueueAddOptions,
> = Loose<Omit<Nine.Options<never, never>, 'carryoverConcurrencyCount' | 'queueClass'>> & {
  readonly queueClass?: (new () => QueueType) | undefined;
};

export type Task<Result> = (options: Any.TaskOptions) => Result | PromiseLike<Result>;
export type Results<Tasks extends readonly Task<unknown>[]> = {
  -readonly [Index in keyof Tasks]: Awaited<ReturnType<Tasks[Index]>>;
};
type Timing = 'timeout' | 'timeoutRemaining';
export type RunningTask = Required<Omit<Any.RunningTask, Timing>> &
  Readonly<Record<Timing, number | undefined>>;

/** `CustomEvent` is missing from the types of Node 20. */
type Outcome = typeof globalThis extends {CustomEvent: new (type: string) => infer Custom}
  ? Custom
  : Event & {readonly detail: unknown};
type EventOf<Name> = Name extends 'completed' | 'error' ? Outcome : Event;

type Listener<Name> = ((event: EventOf<Name>) => void) | {handleEvent(event: EventOf<Name>): void};

export interface Events extends EventTarget {
  addEventListener<Name extends Any.EventName>(
    type: Name,
    listener: Listener<Name>,
    options?: Parameters<EventTarget['addEventListener']>[2],
  ): void;
  removeEventListener<Name extends Any.EventName>(
    type: Name,
    listener: Listener<Name>,
    options?: Parameters<EventTarget['removeEventListener']>[2],
  ): void;
}
