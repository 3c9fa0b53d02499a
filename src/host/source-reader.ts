// Reads any kind of source one value at a time, and closes it without ever waiting for it.
// Invariant: at most one read is in flight, and a source is closed once, unless it ended by itself.

import {wrongType} from '../support/check.js';
import {noop} from '../support/promises.js';
import {shortLived} from '../support/short-lived.js';

/** Any iterable or async iterable, which covers Node's streams, or a web `ReadableStream`. */
export type Source<T> = AsyncIterable<T> | Iterable<T> | ReadableStream<T>;

/** What is looked for on a source of unknown kind. */
interface Shape<T> extends Partial<
  AsyncIterable<T> & Iterable<T> & Pick<ReadableStream<T>, 'getReader'>
> {
  on?(event: 'error', listener: () => void): unknown;
  destroy?(): unknown;
  close?(): unknown;
  readonly input?: Shape<unknown>;
  readonly closed?: unknown;
  readonly isTTY?: boolean;
}

export const PENDING = Symbol('pending');
export const END = Symbol('end');

const CLOSED_READLINE =
  'The readline interface has closed already. Pass it on as soon as it is made, with no `await` between.';
const NO_ITEMS: Iterator<never> = {next: () => ({done: true, value: undefined})};

export function isSource(value: unknown): value is Source<unknown> {
  const shape = value as Shape<unknown> | undefined;
  const open = shape?.getReader ?? shape?.[Symbol.asyncIterator] ?? shape?.[Symbol.iterator];
  return typeof open === 'function';
}

/** Not all browsers can iterate a web stream, and no iterator can cancel a pending read. */
function readWebStream<T>(stream: ReadableStream<T>): AsyncIterator<T> {
  const reader = stream.getReader();
  return {
    async next() {
      const result = await reader.read();
      if (result.done) reader.releaseLock();
      return result as IteratorResult<T>;
    },
    async return(reason) {
      const cancelled = reader.cancel(reason);
      reader.releaseLock();
      return {done: true, value: await cancelled};
    },
  };
}

/** The iterator of a Node stream or of `readline` does not let go of what it is stuck on. */
function destroy(source: Shape<unknown>): void {
  if (typeof source.on !== 'function') return;
  if (typeof source.destroy === 'function') {
    source.destroy();
  } else if (source.input !== undefined) {
    source.close?.();
    if (!source.input.isTTY) destroy(source.input);
  }
}

export class SourceReader<T> {
  /** A read is in flight. */
  reading = false;
  private open = true;
  private readonly iterator: Iterator<T> | AsyncIterator<T>;
  readonly isAsync: boolean;
  /** A plain array is read by index, which is quicker and runs no user code. */
  readonly array: readonly T[] | undefined;
  private index = 0;
  private arrived: IteratorResult<T> | undefined = undefined;
  private failure: {error: unknown} | undefined = undefined;
  private closeAfterRead: (() => void) | undefined = undefined;

  /** `ready` is called when a `pull` that returned `PENDING` is worth repeating. */
  constructor(
    private readonly source: Source<T>,
    private readonly ready: () => void,
    name = 'source',
  ) {
    if (!isSource(source)) throw wrongType(name, 'an iterable, async iterable or stream', source);
    const shape = source as Shape<T>;
    // The iterator is taken now: `readline` drops the lines that come before that.
    const asyncIterator = shape.getReader
      ? readWebStream(source as ReadableStream<T>)
      : shape[Symbol.asyncIterator]?.();
    this.isAsync = asyncIterator !== undefined;
    this.array =
      Array.isArray(source) &&
      !this.isAsync &&
      shape[Symbol.iterator] === Array.prototype[Symbol.iterator]
        ? source
        : undefined;
    this.iterator = asyncIterator ?? (this.array ? NO_ITEMS : shape[Symbol.iterator]!());
    // A Node stream that fails before its first read would crash the process. That read reports it.
    if (this.isAsync && typeof shape.on === 'function') shape.on('error', noop);
    // Its iterator would wait for ever for an event that has passed.
    if (this.isAsync && shape.input !== undefined && shape.closed === true)
      this.failure = {error: new TypeError(CLOSED_READLINE)};
  }

  /** Whether `nextItem` can stand in for `pull`. */
  get hasItem(): boolean {
    return this.array !== undefined && this.open && this.index < this.array.length;
  }

  /** Whether `pull` would run the source's own code. */
  get callsSource(): boolean {
    return this.array === undefined && this.open && this.arrived === undefined;
  }

  nextItem(): T {
    return this.array![this.index++]!;
  }

  /** The next value, `PENDING` or `END`. Throws what the source throws. */
  pull(): T | typeof PENDING | typeof END {
    if (this.hasItem) return this.nextItem();
    return this.open && this.array === undefined ? this.read() : END;
  }

  private read(): T | typeof PENDING | typeof END {
    try {
      const result = this.isAsync ? this.readAsync() : this.readSync();
      if (result === PENDING) return PENDING;
      if (typeof result !== 'object' || result === null) {
        throw wrongType('next()', 'an iterator result', result);
      }
      if (!result.done) return result.value;
      this.open = false;
      return END;
    } catch (error) {
      this.open = false;
      throw error;
    }
  }

  /** What a source throws while closing is dropped, as nobody is left to tell. */
  close(reason?: unknown): void {
    if (this.reading && !this.isAsync) {
      // A generator cannot be closed from inside itself.
      this.closeAfterRead = () => this.close(reason);
    } else if (this.open) {
      this.open = false;
      const {iterator, source} = this;
      (async () => iterator.return?.((source as Shape<T>).getReader && reason))().catch(noop);
      (async () => destroy(source as Shape<T>))().catch(noop);
    }
  }

  private readSync(): IteratorResult<T> {
    this.reading = true;
    try {
      return (this.iterator as Iterator<T>).next();
    } finally {
      this.reading = false;
      this.closeAfterRead?.();
    }
  }

  private readAsync(): IteratorResult<T> | typeof PENDING {
    if (this.failure !== undefined) throw this.failure.error;
    const {arrived} = this;
    if (arrived !== undefined) {
      this.arrived = undefined;
      return arrived;
    }
    if (!this.reading) {
      const result = Promise.resolve(this.iterator.next());
      this.reading = true;
      result.then(this.onResult, this.onError);
    }
    return PENDING;
  }

  private readonly onResult = shortLived((result: IteratorResult<T>): void => {
    this.reading = false;
    this.arrived = result ?? null; // A missing result must not look like no result yet.
    this.ready();
  });

  private readonly onError = shortLived((error: unknown): void => {
    this.reading = false;
    this.failure = {error};
    this.ready();
  });
}
