// `map`, `each` and `filter`: a source fed to a scheduler as slots free up.

import {abortError, watchSignal} from '../host/signals.js';
import {END, PENDING, type Source, SourceReader} from '../host/source-reader.js';
import {checkFunction, readSignal} from '../support/check.js';
import {defer, markHandled, noop, rejecting} from '../support/promises.js';
import {RingBuffer} from '../support/ring-buffer.js';
import {Feeder, type FeederOwner} from './clients/feeder.js';
import {BUFFER} from './clients/lookahead.js';
import {recordersOf} from './clients/recorder.js';
import type {AttemptContext} from './types.js';
import {readWork, toOptions, WORK_OPTIONS, type WorkOptions} from './work-options.js';

export interface MapOptions<T> extends WorkOptions<T> {
  /** Aborting stops the work as a failure would, and rejects with `TaskAbortedError`. */
  signal?: AbortSignal | null | undefined;
}

const OPTIONS = [...WORK_OPTIONS, 'signal'];

type Callback<T, R> = (item: T, index: number, context: AttemptContext) => R | PromiseLike<R>;
type Options<T> = MapOptions<T> | number | undefined;

/** What to keep of the results. */
interface Gatherer<T, R> {
  /** For the journal. */
  keep(result: unknown): unknown;
  add(result: unknown, index: number, item: T): void;
  finish(): R;
}

class Traversal<T, R> implements FeederOwner<T> {
  readonly result = defer<R>();
  private readonly feeder: Feeder<T>;
  private readonly reader: SourceReader<T>;
  /** Without an item at hand, a slot that comes free would go to a lower priority. */
  private readonly atHand: RingBuffer<T> | undefined = undefined;
  private unwatch = noop;
  private exhausted = false;
  private failure: {error: unknown} | undefined = undefined;

  constructor(
    items: Source<T>,
    private readonly fn: Callback<T, unknown>,
    options: MapOptions<T>,
    private readonly gatherer: Gatherer<T, R>,
  ) {
    this.feeder = new Feeder(this, readWork(options, OPTIONS), Infinity);
    this.feeder.work.recorder?.checkAfter(recordersOf(items));
    const signal = readSignal(options.signal);
    this.reader = new SourceReader(items, () => this.feeder.poke(), 'items');
    if (this.reader.isAsync && options.scheduler && !options.key) this.atHand = new RingBuffer();
    if (signal?.aborted) this.abort(signal);
    else if (signal) this.unwatch = watchSignal(signal, () => this.abort(signal));
    this.feeder.poke();
  }

  call(item: T, index: number, context: AttemptContext): unknown {
    const {fn} = this;
    return fn(item, index, context);
  }

  keep(result: unknown): unknown {
    return this.gatherer.keep(result);
  }

  succeeded(result: unknown, index: number, item: T): void {
    this.gatherer.add(result, index, item);
  }

  failed(error: unknown): void {
    if (this.failure !== undefined) return;
    this.failure = {error};
    this.exhausted = true;
    this.atHand?.clear();
    this.feeder.abort(error);
    this.reader.close(error);
  }

  mayStart(): boolean {
    return true;
  }

  get hasValue(): boolean {
    return this.reader.hasItem;
  }

  /** An array is in memory anyway, so it is looked through as far as it takes to fill the slots. */
  take(isHungry: boolean): T | typeof PENDING {
    const {reader, feeder, atHand} = this;
    const {lookahead} = feeder;
    if (atHand?.length) return atHand.shift();
    if (lookahead === undefined || (isHungry && reader.array !== undefined)) return this.pull();
    return lookahead.size < feeder.spare + BUFFER ? this.pull() : PENDING;
  }

  private pull(): T | typeof PENDING {
    const {reader, feeder} = this;
    if (reader.reading) return PENDING;
    try {
      const item = reader.callsSource
        ? feeder.asyncContext.runInAsyncScope(reader.pull, reader)
        : reader.pull();
      if (item !== END) return item;
      this.exhausted = true;
    } catch (error) {
      feeder.later(() => this.failed(error));
    }
    return PENDING;
  }

  rest(): boolean {
    const {atHand, feeder} = this;
    if (atHand && !this.exhausted && atHand.length < Math.min(feeder.limit, BUFFER)) {
      const item = this.pull();
      if (item !== PENDING) return (atHand.push(item), true);
    }
    if (feeder.isBusy || atHand?.length) return false;
    if (this.failure !== undefined) this.result.reject(this.failure.error);
    else if (this.exhausted) this.result.resolve(this.gatherer.finish());
    if (this.exhausted) this.unwatch();
    return false;
  }

  private abort(signal: AbortSignal): void {
    if (this.failure === undefined) markHandled(this.result.promise);
    this.failed(abortError(signal));
    this.rest();
  }
}

function traverse<T, R>(
  items: Source<T>,
  fn: Callback<T, unknown>,
  options: Options<T>,
  gatherer: Gatherer<T, R>,
): Promise<R> {
  return rejecting(() => {
    checkFunction('callback', fn);
    return new Traversal(items, fn, toOptions(options), gatherer).result.promise;
  });
}

/**
 * Calls `fn` for each item and resolves to the results in input order. Items are pulled only as
 * slots free up; `concurrency` defaults to `Infinity`. The first failure starts nothing more,
 * closes the source, aborts the running callbacks' signals, waits for them and then rejects.
 */
export function map<T, R>(
  items: Source<T>,
  fn: Callback<T, R>,
  options?: MapOptions<T> | number,
): Promise<R[]> {
  // Room for an array's results is made at once, which saves copying them as they grow.
  const results = new Array<unknown>(Array.isArray(items) ? items.length : 0);
  let count = 0;
  return traverse(items, fn, options, {
    keep: result => result,
    add(result, index) {
      // Writing far past the end would turn the array into a slow dictionary.
      while (results.length < index) results.push(undefined);
      if (index === results.length) results.push(result);
      else results[index] = result;
      count++;
    },
    finish() {
      results.length = count;
      return results as R[];
    },
  });
}

/** Like `map`, but keeps no results. */
export function each<T>(
  items: Source<T>,
  fn: Callback<T, unknown>,
  options?: MapOptions<T> | number,
): Promise<void> {
  return traverse(items, fn, options, {keep: noop, add: noop, finish: noop});
}

/** Like `map`, but resolves to the items for which `fn` gives a truthy value, in input order. */
export function filter<T, S extends T>(
  items: Source<T>,
  fn: (item: T, index: number, context: AttemptContext) => item is S,
  options?: MapOptions<T> | number,
): Promise<S[]>;
/** Like `map`, but resolves to the items for which `fn` gives a truthy value, in input order. */
export function filter<T>(
  items: Source<T>,
  fn: Callback<T, unknown>,
  options?: MapOptions<T> | number,
): Promise<T[]>;
export function filter<T>(
  items: Source<T>,
  fn: Callback<T, unknown>,
  options?: MapOptions<T> | number,
): Promise<T[]> {
  const kept: {index: number; item: T}[] = [];
  return traverse(items, fn, options, {
    keep: Boolean,
    add(keep, index, item) {
      if (keep) kept.push({index, item});
    },
    finish: () => kept.sort((a, b) => a.index - b.index).map(({item}) => item),
  });
}
