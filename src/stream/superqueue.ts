import {TaskAbortedError} from '../errors/index.js';
import type {Source} from '../host/source-reader.js';
import {type AttemptContext, type Recorder, RECORDERS} from '../scheduler/index.js';
import {
  checkFunction,
  checkIterable,
  checkLimit,
  checkOptions,
  checkWhole,
  optional,
  readSignal,
  wrongType,
} from '../support/check.js';
import {INSPECT, type InspectArguments, inspected} from '../support/inspect.js';
import {noop, rejecting} from '../support/promises.js';
import {shortLived} from '../support/short-lived.js';
import {AbortLink} from './core/abort-link.js';
import {Channel} from './core/channel.js';
import {DirectAccess, EOF} from './core/direct-access.js';
import {Failure} from './core/failure.js';
import type {Operator} from './core/operator.js';
import {cancel, endDirectly, windDown} from './core/shutdown.js';
import {CHANNEL, recordersBefore, type Stage, type StageChannel} from './core/stage.js';
import {Batch, type BatchOptions, type BatchPredicate} from './operators/batch.js';
import {Expand, type ExpandOptions} from './operators/expand.js';
import {Flat} from './operators/flat.js';
import {Inline} from './operators/inline.js';
import {iterate, toReadableStream} from './operators/iterator.js';
import {Merge} from './operators/merge.js';
import {Ordered} from './operators/ordered.js';
import {reduce} from './operators/reduce.js';
import {branch, broadcast, forward, passing} from './operators/route.js';
import {Scheduled, type StageOptions} from './operators/scheduled.js';
import {From} from './operators/source.js';
import {Take} from './operators/take.js';
import {describeAll, describeWriter, type StageSnapshot} from './progress/snapshot.js';

export interface SuperqueueOptions {
  /** Most values held: beyond it `push` throws `QueueFullError` and `write` waits. */
  maxSize?: number | undefined;
  /** Aborting cancels this queue and all that is built on it. */
  signal?: AbortSignal | null | undefined;
}

type Callback<T, R> = (value: T, context: AttemptContext) => R | PromiseLike<R>;
// From TypeScript 6 on, `async () => {}` makes a result of `Promise<undefined>`. An overload that is
// guarded by `this` turns that into `void`, and leaves generic code and contextual types as they are.
type IfSilent<U> = Promise<undefined> extends U ? unknown : never;
type Silenced<U> = U extends Promise<undefined> ? void : U;
/** Typed as a method, `push` lets a queue be covariant in the way that an array is. */
type AsMethod<T> = {push(...values: T[]): void};
type Routed = readonly [unknown, 0 | 1] | undefined;
type Branch<R, N> = R extends readonly [infer V, infer I] ? (N extends I ? V : never) : never;
type Branches<R> = [Superqueue<Branch<R, 0>>, Superqueue<Branch<R, 1>>];
type Flattened<T> = T extends string ? T : T extends Source<infer V> ? V : T;
type AnyQueue = AsyncIterable<unknown> & {readonly piped: boolean};
type ValueOf<Q> = Q extends Superqueue<infer V> ? V : never;

/**
 * A stream of values with one reader. Each operator reads this queue and returns a new one; a full
 * buffer holds back the stage before it, and errors travel on to the final reader.
 */
export class Superqueue<out T> implements AsyncIterable<T> {
  /** What `shiftUnsafe` gives once the queue has ended and is empty. */
  declare static readonly EOF: typeof EOF;

  readonly #channel: StageChannel<T>;
  #directAccess: DirectAccess<T> | undefined;

  constructor(options: SuperqueueOptions = {}) {
    // Operators pass their output, which saves making a channel only to replace it.
    const isOutput = options instanceof Channel;
    this.#channel = isOutput ? (options as StageChannel<T>) : new Channel<T, Stage>();
    if (isOutput) return;
    checkOptions(options, ['maxSize', 'signal']);
    const maxSize = optional(checkLimit, 'maxSize', options.maxSize);
    if (maxSize !== undefined) this.#direct.maxSize = maxSize;
    this.#linkTo(readSignal(options.signal));
  }

  /** Makes a queue that holds these values and has ended. */
  static fromArray<T>(array: readonly T[]): Superqueue<T> {
    const queue = new Superqueue<T>();
    for (const value of checkIterable('array', array)) queue.#channel.append(value);
    queue.end();
    return queue;
  }

  /**
   * Reads any iterable, async iterable, Node `Readable` or web `ReadableStream`, starting when the
   * queue gets a reader and staying at most a buffer ahead. Stopping closes the source.
   */
  static from<T>(
    source: Source<T>,
    options: Pick<SuperqueueOptions, 'signal'> = {},
  ): Superqueue<T> {
    const signal = readSignal(checkOptions(options, ['signal']).signal);
    const queue = Superqueue.#after<T>(new From(source));
    queue.#linkTo(signal);
    return queue;
  }

  /** Interleaves any number of queues, which take turns. Ends when all have, or one fails. */
  static merge<Queues extends readonly AnyQueue[]>(
    ...queues: Queues
  ): Superqueue<ValueOf<Queues[number]>> {
    const channels = queues.map(queue => {
      const channel = Superqueue.channelOf(queue);
      if (channel === undefined) throw wrongType('queue', 'a Superqueue', queue);
      return channel;
    });
    return Superqueue.#after(new Merge(channels));
  }

  /** @internal The channel of a queue, or `undefined` for anything else. */
  static channelOf(value: unknown): StageChannel<unknown> | undefined {
    return value instanceof Superqueue ? value.#channel : undefined;
  }

  // ── Feeding ──

  /**
   * Adds values without waiting. Bound, so it can be passed around.
   *
   * @throws `QueueClosedError` once ended, or `QueueFullError`, adding none, past `maxSize`.
   */
  readonly push: AsMethod<T>['push'] = shortLived((...values) => this.#direct.push(values));

  /** Adds a value, waiting while the buffer is full. Writes made before `end` are delivered. */
  write(value: T): Promise<void> {
    return this.#direct.write(value);
  }

  /** Says that no more values will come. It can be passed around, and called more than once. */
  readonly end: () => void = shortLived((): void => endDirectly(this.#channel));

  /** Ends with an error, which the reader gets after the buffered values. */
  fail(error: unknown): void {
    endDirectly(this.#channel, new Failure(error));
  }

  /**
   * Starts nothing more in any stage up to this queue, and closes the source. The callbacks that are
   * running finish, without retries. The reader gets their results, and then ends as usual.
   * Values that had not started are dropped, and `onError` does not hear of them.
   */
  stop(): void {
    windDown(this.#channel);
  }

  /** Stops the whole pipeline at once. The reader gets a `TaskAbortedError` whose `cause` is `reason`. */
  cancel(reason?: unknown): void {
    cancel(this.#channel, new TaskAbortedError('The queue was cancelled', {cause: reason}));
  }

  // ── Tuning ──

  /** Gives the reader nothing until `resume`. Values can still be added. */
  pause(): this {
    this.#channel.setPaused(true);
    return this;
  }

  resume(): this {
    this.#channel.setPaused(false);
    return this;
  }

  /** Sets how many callbacks the stage that reads this queue runs at once. Can be changed live. */
  concurrency(n: number): this {
    this.#channel.concurrency = checkLimit('concurrency', n);
    this.#channel.reader?.operator.setConcurrency?.(n);
    return this;
  }

  /** Sets how many values this queue holds before it holds back the stage that feeds it. Default 16. */
  buffer(n: number): this {
    this.#channel.setCapacity(checkLimit('buffer', n));
    return this;
  }

  // ── Operators ──

  /** Maps each value, in order and inline. A result of `undefined` is dropped. */
  pipe<U>(fn: (value: T) => U | undefined): Superqueue<U> {
    checkFunction('callback', fn);
    return Superqueue.#after(new Inline('pipe', this.#channel, 1, forward, fn));
  }

  /** Maps values concurrently; results come as they finish. A result of `undefined` is dropped. */
  upipe<U>(
    this: IfSilent<U>,
    fn: Callback<T, U | undefined>,
    options?: StageOptions<T> | number,
  ): Superqueue<Silenced<U>>;
  /** The same, for a queue whose type is a union, such as `Superqueue<A> | Superqueue<B>`. */
  upipe<Q extends AnyQueue, U>(
    this: Q,
    fn: Callback<ValueOf<Q>, U | undefined>,
    options?: StageOptions<ValueOf<Q>> | number,
  ): Superqueue<U>;
  /** Maps values concurrently; results come as they finish. A result of `undefined` is dropped. */
  upipe<U>(fn: Callback<T, U | undefined>, options?: StageOptions<T> | number): Superqueue<U>;
  upipe<U>(fn: Callback<T, U | undefined>, options?: StageOptions<T> | number): Superqueue<U> {
    return Superqueue.#after(new Scheduled('upipe', this.#channel, 1, forward, fn, options));
  }

  /** `upipe` in input order. It runs ahead of a slow value by at most concurrency plus a buffer. */
  opipe<U>(
    this: IfSilent<U>,
    fn: Callback<T, U | undefined>,
    options?: StageOptions<T> | number,
  ): Superqueue<Silenced<U>>;
  /** The same, for a queue whose type is a union, such as `Superqueue<A> | Superqueue<B>`. */
  opipe<Q extends AnyQueue, U>(
    this: Q,
    fn: Callback<ValueOf<Q>, U | undefined>,
    options?: StageOptions<ValueOf<Q>> | number,
  ): Superqueue<U>;
  /** `upipe` in input order. It runs ahead of a slow value by at most concurrency plus a buffer. */
  opipe<U>(fn: Callback<T, U | undefined>, options?: StageOptions<T> | number): Superqueue<U>;
  opipe<U>(fn: Callback<T, U | undefined>, options?: StageOptions<T> | number): Superqueue<U> {
    return Superqueue.#after(new Ordered('opipe', this.#channel, 1, forward, fn, options));
  }

  /**
   * `upipe` that feeds itself: the values of `next(result)` go through `fn` too. It ends when this
   * queue has ended and nothing is left.
   */
  expand<U, V = T>(
    this: Superqueue<V>,
    fn: Callback<V, U | undefined>,
    options: ExpandOptions<V, U>,
  ): Superqueue<U> {
    return Superqueue.#after(new Expand(this.#channel, fn, options));
  }

  /** Keeps the values that pass, in order and inline. For an async test use `upipe`. */
  filter<S extends T>(predicate: (value: T) => value is S): Superqueue<S>;
  filter(predicate: (value: T) => unknown): Superqueue<T>;
  filter(predicate: (value: T) => unknown): Superqueue<T> {
    checkFunction('callback', predicate);
    return Superqueue.#after(new Inline('filter', this.#channel, 1, passing('filter'), predicate));
  }

  /** Calls `fn` for each value and passes the value on, in order and inline. For async work use `upipe`. */
  tap(fn: (value: T) => unknown): Superqueue<T> {
    checkFunction('callback', fn);
    return Superqueue.#after(new Inline('tap', this.#channel, 1, passing('tap'), fn));
  }

  /** Sends `[value, 0]` to the first queue and `[value, 1]` to the second, in order and inline. */
  split<R extends Routed>(fn: (value: T) => R): Branches<R>;
  split<U, V = U>(fn: (value: T) => [U, 0] | [V, 1] | undefined): [Superqueue<U>, Superqueue<V>];
  split(fn: (value: T) => Routed): unknown {
    checkFunction('callback', fn);
    return Superqueue.#all(new Inline('split', this.#channel, 2, branch, fn));
  }

  /** `split` with concurrent callbacks. A result of `undefined` is dropped. */
  usplit<R extends Routed>(fn: Callback<T, R>, options?: StageOptions<T> | number): Branches<R>;
  usplit<U, V = U>(
    fn: Callback<T, [U, 0] | [V, 1] | undefined>,
    options?: StageOptions<T> | number,
  ): [Superqueue<U>, Superqueue<V>];
  usplit(fn: Callback<T, Routed>, options?: StageOptions<T> | number): unknown {
    return Superqueue.#all(new Scheduled('usplit', this.#channel, 2, branch, fn, options));
  }

  /** `Superqueue.merge` of this queue and another. */
  umerge<U = T>(other: Superqueue<U>): Superqueue<T | U> {
    return Superqueue.merge(this as Superqueue<T>, other) as Superqueue<T | U>;
  }

  /** Makes copies that each get every value. The slowest one that is being read sets the pace. The source stops when none is left. */
  clone(count?: 2): [Superqueue<T>, Superqueue<T>];
  clone(count: number): Superqueue<T>[];
  clone(count = 2): Superqueue<T>[] {
    const fork = new Inline('clone', this.#channel, checkWhole('count', count), broadcast);
    for (const output of fork.stage.outputs) output.concurrency = this.#channel.concurrency;
    return Superqueue.#all(fork);
  }

  /**
   * Groups values into arrays. A partial batch goes out at the end, also before an error.
   *
   * @param size The size of a batch, or a predicate that is asked after each value.
   * @param options Deadlines for partial batches, and a limit by weight; a number is `idleMs`.
   */
  batch(size: number | BatchPredicate, options?: BatchOptions<T> | number): Superqueue<T[]> {
    return Superqueue.#after(new Batch(this.#channel, size, options));
  }

  /** Flattens iterables and async iterables by one level, on demand. Strings stay whole. */
  flat(): Superqueue<Flattened<T>> {
    return Superqueue.#after(new Flat(this.#channel));
  }

  /** Passes on the first `count` values, and then stops the stages before it. */
  take(count: number): Superqueue<T> {
    return Superqueue.#after(new Take(this.#channel, count));
  }

  // ── Reading ──

  /** Resolves to an array of all the values, or rejects with the pipeline's first error. */
  collect(): Promise<T[]> {
    const values: unknown[] = [];
    return rejecting(() =>
      new Inline('collect', this.#channel, 0, (_, value) => values.push(value)).stage.promise(
        () => values as T[],
      ),
    );
  }

  /** Calls `fn` for each value, concurrently. Settles when every call has. */
  consume(fn: Callback<T, unknown>, options?: StageOptions<T> | number): Promise<void> {
    return rejecting(() =>
      new Scheduled('consume', this.#channel, 0, noop, fn, options).stage.promise(noop),
    );
  }

  /** Folds the values into one, in order. `fn` is awaited. */
  reduce<A>(fn: (accumulator: A, value: T) => A | PromiseLike<A>, initial: A): Promise<A> {
    return rejecting(() => reduce(this.#channel, fn, initial));
  }

  /** Reads and drops everything. Still rejects with the pipeline's first error. */
  discard(): Promise<void> {
    return rejecting(() => new Inline('discard', this.#channel, 0, noop).stage.promise(noop));
  }

  /** @deprecated Use `consume`. */
  map(fn: (value: T) => unknown): Promise<void> {
    return this.consume(typeof fn === 'function' ? value => fn(value) : fn);
  }

  /** @deprecated Use `consume(fn, n)`. */
  mapParallel(fn: (value: T) => unknown, n?: number): Promise<void> {
    return this.consume(typeof fn === 'function' ? value => fn(value) : fn, n);
  }

  /** Reads the queue with `for await`. Leaving the loop early stops the stages before it. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return iterate(this.#channel);
  }

  /** Returns a web stream of the values. Cancelling it stops the stages before it. */
  toReadableStream(): ReadableStream<T> {
    return toReadableStream(this.#channel);
  }

  /**
   * Takes one value, or gives `Superqueue.EOF` at the end. Unlike a reader, it never holds back the stage before it.
   */
  shiftUnsafe(): Promise<T | typeof EOF> {
    for (const link of this.#channel.abortLinks) link.check();
    return this.#direct.shift();
  }

  // ── Watching ──

  /** Whether no more values will be added. Some may still be buffered. */
  get ended(): boolean {
    return this.#channel.ended;
  }

  get paused(): boolean {
    return this.#channel.paused;
  }

  /** Whether the queue has its reader. */
  get piped(): boolean {
    return this.#channel.reader !== undefined;
  }

  /** Values in the buffer. */
  size(): number {
    return this.#channel.size;
  }

  /** Values ever added. */
  pushCount(): number {
    return this.#channel.pushed;
  }

  /** Resolves when the queue ends, however it does. */
  waitForEnd(): Promise<void> {
    return this.#direct.waitForEnd();
  }

  /** Resolves when the next value is taken, or when it is clear that none will be. */
  waitForShift(): Promise<void> {
    return this.#direct.waitForShift();
  }

  /** Returns a JSON-safe row for every stage of this queue's pipeline, starting with the sources. */
  snapshot(): StageSnapshot[] {
    return [...describeAll(this.#channel).values()];
  }

  /** @internal */
  [INSPECT](...args: InspectArguments): unknown {
    const {ended, paused, piped} = this;
    const {name, state} = describeWriter(this.#channel);
    return inspected(
      this,
      {name, state, size: this.size(), pushCount: this.pushCount(), ended, paused, piped},
      args,
    );
  }

  /** @internal */
  [CHANNEL](): StageChannel<unknown> {
    return this.#channel;
  }

  /** @internal */
  [RECORDERS](): Recorder[] {
    return recordersBefore(this.#channel);
  }

  /** @internal Vue leaves an object with a tag alone, where its proxy would hide `#private`. */
  get [Symbol.toStringTag](): string {
    return 'Superqueue';
  }

  get #direct(): DirectAccess<T> {
    return (this.#directAccess ??= new DirectAccess(this.#channel));
  }

  #linkTo(signal: AbortSignal | undefined): void {
    if (signal === undefined) return;
    const link = new AbortLink(signal, error => cancel(this.#channel, error));
    this.#channel.abortLinks = [link];
    this.#direct.onEnd = () => link.release();
    link.hold();
    link.check();
  }

  static #all<U>(operator: Operator): Superqueue<U>[] {
    return operator.stage.outputs.map(output => new Superqueue<U>(output as SuperqueueOptions));
  }

  static #after<U>(operator: Operator): Superqueue<U> {
    return new Superqueue<U>(operator.stage.outputs[0] as SuperqueueOptions);
  }
}

// Not in the class, where it would compile to a static block, which React Native's Metro cannot build.
Object.assign(Superqueue, {EOF});
