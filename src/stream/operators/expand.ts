// `expand`: a `upipe` that feeds itself. What has been found goes before what its input has.
// Invariant: a result moves on only once the values that it leads to are in the frontier.

import {type AttemptContext, BUFFER, type Key} from '../../scheduler/index.js';
import {checkFunction, checkIterable, checkObject, wrongType} from '../../support/check.js';
import {RingBuffer} from '../../support/ring-buffer.js';
import type {StageChannel} from '../core/stage.js';
import {forward} from './route.js';
import {Scheduled, STAGE_OPTIONS, type StageOptions} from './scheduled.js';

export interface ExpandOptions<T, U> extends StageOptions<T> {
  /** The further values that a result leads to. It is not asked about `undefined`. */
  next: (result: U) => Iterable<T> | null | undefined;
  /** Each id is taken once. */
  id?: ((value: T) => Key) | undefined;
}

export class Expand<T, U> extends Scheduled<T> {
  private readonly follow: ExpandOptions<T, U>['next'];
  private readonly idOf: ExpandOptions<T, U>['id'];
  private readonly frontier = new RingBuffer<{value: T; id: Key | undefined}>();
  private readonly ids = new Set<Key>();
  /** Results whose `next` has to wait until user code may be called. */
  private readonly results = new RingBuffer<[result: unknown, index: number, value: T]>();
  /** The indexes of the open values that came from the input. */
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

  /** Its values come with ids to check, so none can be handed over without user code. */
  override hasNext(): boolean {
    return false;
  }

  /** Keys see the whole frontier. */
  override lookahead(): number {
    return Infinity;
  }

  override succeeded(result: unknown, index: number, value: T): void {
    this.seeds.delete(index);
    this.results.push([result, index, value]);
  }

  override failed(error: unknown, index: number, value: T, fatal: boolean): void {
    this.seeds.delete(index);
    super.failed(error, index, value, fatal);
  }

  override refill(): void {
    this.stage.asyncContext!.runInAsyncScope(this.followResults, this);
    super.refill();
  }

  override work(): void {
    const {stage, feeder, frontier, seeds} = this;
    feeder.dispatch();
    while (feeder.hasRoom && this.admits() && stage.mayProceed()) {
      if (frontier.length > 0) {
        const {value, id} = frontier.shift();
        stage.countWork();
        feeder.submit(value, id);
        this.followResults(); // It may have been replayed.
      } else if (stage.input.ready && seeds.size < this.mostSeeds()) {
        this.discover(stage.take());
        if (frontier.length > 0) seeds.add(feeder.count);
      } else {
        return;
      }
    }
  }

  override get busy(): boolean {
    return super.busy || this.results.length > 0 || (this.stage.isOpen && this.frontier.length > 0);
  }

  override flush(): void {
    this.frontier.clear();
    this.ids.clear();
    super.flush();
  }

  protected override hasMore(): boolean {
    return this.frontier.length > 0 || super.hasMore();
  }

  /** The input may be endless, so it is read only as far ahead as any stage's. */
  private mostSeeds(): number {
    const {limit, running} = this.feeder;
    return (limit === Infinity ? running + BUFFER : limit) + this.stage.input.capacity;
  }

  private followResults(): void {
    while (this.results.length > 0) {
      const [result, index, value] = this.results.shift();
      try {
        const {follow} = this;
        const found = result === undefined || !this.stage.isOpen ? [] : (follow(result as U) ?? []);
        if (typeof found === 'string') throw wrongType('next()', 'an iterable of values', found);
        for (const each of [...checkIterable('next()', found)]) this.discover(each);
      } catch (error) {
        this.failed(error, index, value, false);
        continue;
      }
      super.succeeded(result, index, value);
    }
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
