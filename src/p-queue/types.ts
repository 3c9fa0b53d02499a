// The types that p-queue 6 to 9 export, under the same names.

import type {RULES, Rules} from './rules.js';

export type RunFunction = () => Promise<unknown>;

/** A waiting line of your own. Only `size`, `enqueue` and `dequeue` are needed. */
export interface Queue<Element, Options> {
  size: number;
  enqueue(run: Element, options?: Partial<Options>): void;
  dequeue(): Element | undefined;
  /** For `sizeBy`. */
  filter?(options: Readonly<Partial<Options>>): Element[];
  setPriority?(id: string, priority: number): void;
  /** Lets an aborted task leave the line. Without it the task is skipped when its turn comes. */
  remove?(id: string): void;
}

export type TaskOptions = {
  readonly signal?: AbortSignal | undefined;
};

export type Task<Result> =
  ((options: TaskOptions) => PromiseLike<Result>) | ((options: TaskOptions) => Result);

type TimeoutOptions = {
  /** Milliseconds a task may run. */
  timeout?: number | undefined;
  /** Reject with `TimeoutError` on a timeout, instead of resolving `undefined`. */
  throwOnTimeout?: boolean | undefined;
};

export type QueueAddOptions = {
  /** Higher starts first. Default 0. */
  readonly priority?: number;
  /** For `setPriority`. Tasks without one are numbered from `'1'`. */
  id?: string;
  readonly signal?: AbortSignal | null | undefined;
} & TimeoutOptions;

/** p-queue 6's name for the options of `add`, where any further option was allowed. */
export type DefaultAddOptions = QueueAddOptions & {readonly [key: string]: unknown};

export type Options<
  QueueType extends Queue<RunFunction, QueueOptions>,
  QueueOptions extends QueueAddOptions,
> = {
  /** Most tasks running at once. Default `Infinity`. */
  readonly concurrency?: number;
  /** `false` starts paused. */
  readonly autoStart?: boolean;
  readonly queueClass?: new () => QueueType;
  /** Most starts per `interval`. Default `Infinity`. */
  readonly intervalCap?: number;
  /** The length of a window in milliseconds. Default 0, for no limit. */
  readonly interval?: number;
  /** Tasks that are still running count against the next window. */
  readonly carryoverIntervalCount?: boolean;
  /** The name of `carryoverIntervalCount` before p-queue 9. */
  readonly carryoverConcurrencyCount?: boolean;
  /** A sliding window instead of fixed ones. */
  readonly strict?: boolean;
  /** @internal */
  readonly [RULES]?: Rules;
} & TimeoutOptions;

export interface RunningTask {
  readonly id?: string;
  readonly priority: number;
  readonly startTime: number;
  readonly timeout?: number;
  readonly timeoutRemaining?: number;
}

export type EventName =
  | 'active'
  | 'add'
  | 'completed'
  | 'empty'
  | 'error'
  | 'idle'
  | 'next'
  | 'pendingZero'
  | 'rateLimit'
  | 'rateLimitCleared';
