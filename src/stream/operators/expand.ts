// `expand`: a `upipe` that feeds itself. What has been found goes before what its input has.
// Invariant: a result moves on only once the values that it leads to are in the frontier.

import {PENDING} from '../../host/source-reader.js';
import {type AttemptContext, type Key} from '../../scheduler/index.js';
import {checkFunction, checkIterable, checkObject, wrongType} from '../../support/check.js';
import {RingBuffer} from '../../support/ring-buffer.js';
import type {StageChannel} from '../core/stage.js';
import {forward} from './route.js';
import {Scheduled, STAGE_OPTIONS, type StageOptions} from './scheduled.js';

export interface ExpandOptions<T, U> extends StageOptions<T> {
  /** Returns the further values that a result leads to, synchronously. If it throws, that value fails. It is not called for a result of `undefined`. */
  next: (result: U) => Iterable<T> | null | undefined;
  /** Names a value. A value whose id has been seen before is skipped. */
  id?: ((value: T) => Key) | undefined;
}

export class Expand<T, U> extends Scheduled<T> {
  takenId: Key | undefined = undefined;
  private readonly follow: ExpandOptions<T, U>['next'];
  private readonly idOf: ExpandOptions<T, U>['id'];
  private readonly frontier = new RingBuffer<{value: T; id: Key | undefined}>();
  private readonly ids = new Set<Key>();
  /** The indexes of the values that came from the input and have not started. */
  private readonly seeds = new Set<number>();

  constructor(
    input: StageChannel<T>,
    fn: (value: T, context: AttemptContext) => unknown,
    options: ExpandOptions<T, U>,
  ) {
    checkFunction('next', checkObject('options', options).next);
    super('expand', input, 1, forward, fn, options, [...STAGE_OPTIONS, 'next']);
    this.follow = options.next;
    this.idOf = options.id;
  }

  override get lookedAt(): number {
    return Math.min(this.seeds.size, super.lookedAt);
  }

  override get isPaused(): boolean {
    return super.isPaused && this.lookedAt > 0;
  }

  override giveBack(value: T, index: number, id: Key | undefined): void {
    if (this.seeds.delete(index)) super.giveBack(value, index, id);
    else this.frontier.unshift({value, id});
  }

  override call(value: T, index: number, context: AttemptContext): unknown {
    this.seeds.delete(index);
    return super.call(value, index, context);
  }

  /** Keys see the whole frontier. The input comes after that, so it is looked at only to fill a slot. */
  override take(isHungry: boolean): T | typeof PENDING {
    const {feeder, frontier, seeds} = this;
    while (frontier.length === 0) {
      if (feeder.engine.awaitsTurn) return (feeder.engine.wake(feeder), PENDING);
      const seed = isHungry ? super.take(true) : PENDING;
      if (seed === PENDING) return PENDING;
      feeder.asyncContext.runInAsyncScope(this.discover, this, seed);
      if (frontier.length > 0) seeds.add(feeder.count);
      else if (this.mayStart()) feeder.engine.countWork();
      else return PENDING;
    }
    const {value, id} = frontier.shift();
    this.takenId = id;
    return value;
  }

  override succeeded(result: unknown, index: number, value: T): void {
    this.seeds.delete(index);
    this.feeder.later(() => this.followResult(result, index, value));
  }

  override failed(error: unknown, index: number, value: T, fatal: boolean): void {
    this.seeds.delete(index);
    super.failed(error, index, value, fatal);
  }

  override get busy(): boolean {
    return super.busy || (!this.feeder.hasStopped && this.frontier.length > 0);
  }

  flush(): void {
    this.frontier.clear();
    this.ids.clear();
  }

  private followResult(result: unknown, index: number, value: T): void {
    try {
      const {follow} = this;
      const found =
        result === undefined || this.feeder.hasStopped ? [] : (follow(result as U) ?? []);
      if (typeof found === 'string') throw wrongType('next()', 'an iterable of values', found);
      for (const each of [...checkIterable('next()', found)]) this.discover(each);
    } catch (error) {
      return this.failed(error, index, value, false);
    }
    super.succeeded(result, index, value);
  }

  private discover(value: T): void {
    const {idOf, ids} = this;
    try {
      const id = idOf?.(value);
      // The feeder refuses what is no id.
      if ((typeof id !== 'string' && typeof id !== 'number') || ids.size < ids.add(id).size)
        this.frontier.push({value, id});
    } catch (error) {
      this.failed(error, -1, value, false);
    }
  }
}
