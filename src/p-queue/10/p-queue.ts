// Version 10 is an `EventTarget`, so it holds the adapter rather than extending it, and has no state of its own.

import {host, tryHost} from '../../host/globals.js';
import {optional} from '../../support/check.js';
import {all, rejecting} from '../../support/promises.js';
import {PQueue as Adapter} from '../p-queue.js';
import {RULES} from '../rules.js';
import type {EventName, RunFunction} from '../types.js';
import {PriorityQueue, TEN} from './rules.js';
import type {Events, Options, Queue, QueueAddOptions, Results, RunningTask, Task} from './types.js';

const EVENTS = 'active add completed empty error idle next pendingZero rateLimit rateLimitCleared';

declare const CustomEvent: new (type: string, init: {detail: unknown}) => Event;

/** p-queue 10 on superqueue's engine. `completed` and `error` have their value in `event.detail`. */
export class PQueue<
  QueueType extends Queue<RunFunction, EnqueueOptionsType> = PriorityQueue,
  EnqueueOptionsType extends QueueAddOptions = QueueAddOptions,
> extends (EventTarget as new () => Events) {
  readonly #queue: Adapter;

  /** @throws `TypeError` for an invalid option. */
  constructor(options?: Options<QueueType, EnqueueOptionsType>) {
    super();
    const given = Object.entries(options ?? {}).filter(([, value]) => value !== undefined);
    const defaults = {queueClass: PriorityQueue, carryoverIntervalCount: false, autoStart: true};
    const chosen = {...defaults, ...Object.fromEntries(given)};
    this.#queue = new Adapter({...chosen, autoStart: Boolean(chosen.autoStart), [RULES]: TEN});
    this.concurrency = options?.concurrency ?? Infinity; // For a subclass's setter.
    for (const name of EVENTS.split(' ') as EventName[])
      this.#queue.on(name, detail => this.dispatchEvent(new CustomEvent(name, {detail})));
    // Node would warn of a leak at the eleventh listener.
    tryHost(() => host.process!.getBuiltinModule!('node:events').setMaxListeners(Infinity, this));
  }

  /** Adds a task. Its signal aborts with the one that is given, or at its timeout. */
  add<Result>(fn: Task<Result>, options?: Partial<EnqueueOptionsType>): Promise<Awaited<Result>> {
    return this.#queue.add(fn, options) as Promise<Awaited<Result>>;
  }

  addAll<const Tasks extends readonly Task<unknown>[]>(
    fns: Tasks,
    options?: Partial<EnqueueOptionsType>,
  ): Promise<Results<Tasks>>;
  addAll<Result>(
    fns: readonly Task<Result>[],
    options?: Partial<EnqueueOptionsType>,
  ): Promise<Awaited<Result>[]>;
  addAll(fns: readonly Task<unknown>[], options?: Partial<EnqueueOptionsType>): Promise<unknown> {
    return rejecting(() => all(fns.map(fn => this.add(fn, options))));
  }

  start(): this {
    this.#queue.start();
    return this;
  }

  pause(): void {
    this.#queue.pause();
  }

  /** Removes the waiting tasks. Their promises reject with an `AbortError`, marked handled. */
  clear(): void {
    if (this.#queue.size > 0) this.#queue.clear();
  }

  setPriority(id: string, priority: number): void {
    this.#queue.setPriority(id, priority);
  }

  /** The default timeout of tasks added from now on. */
  get timeout(): number | undefined {
    return this.#queue.timeout;
  }

  set timeout(value: number | undefined) {
    this.#queue.timeout = optional(TEN.checkTimeout, 'timeout', value);
  }

  get concurrency(): number {
    return this.#queue.concurrency;
  }

  set concurrency(value: number) {
    this.#queue.concurrency = value;
  }

  /** Tasks waiting. */
  get size(): number {
    return this.#queue.size;
  }

  sizeBy(options: Readonly<Partial<EnqueueOptionsType>>): number {
    return this.#queue.sizeBy(options);
  }

  /** Tasks running. */
  get pending(): number {
    return this.#queue.pending;
  }

  get isPaused(): boolean {
    return this.#queue.isPaused;
  }

  get isRateLimited(): boolean {
    return this.#queue.isRateLimited;
  }

  get isSaturated(): boolean {
    return this.size > 0 && (this.pending >= this.concurrency || this.isRateLimited);
  }

  get runningTasks(): readonly RunningTask[] {
    return this.#queue.runningTasks as RunningTask[];
  }

  onEmpty(): Promise<void> {
    return this.#queue.onEmpty();
  }

  onSizeLessThan(limit: number): Promise<void> {
    return this.#queue.onSizeLessThan(limit);
  }

  onIdle(): Promise<void> {
    return this.#queue.onIdle();
  }

  onPendingZero(): Promise<void> {
    return this.#queue.onPendingZero();
  }

  onRateLimit(): Promise<void> {
    return this.#queue.onRateLimit();
  }

  onRateLimitCleared(): Promise<void> {
    return this.#queue.onRateLimitCleared();
  }

  /** Rejects with the next error of any task. */
  onError(): Promise<never> {
    return new Promise((_, reject) => this.#queue.once('error', error => reject(error ?? null)));
  }
}
