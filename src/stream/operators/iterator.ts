// Reading a queue with `for await`, and through that as a Node or web stream.

import {defer, type Deferred} from '../../support/promises.js';
import {RingBuffer} from '../../support/ring-buffer.js';
import {Operator} from '../core/operator.js';
import type {Activity, StageChannel} from '../core/stage.js';

class Reader<T> extends Operator<T> {
  private readonly requests = new RingBuffer<Deferred<IteratorResult<T>>>();
  /** The failure has been thrown once, or the reader has left. */
  private closed = false;

  constructor(input: StageChannel<T>) {
    super('for await', [input], 0);
  }

  /** Between two requests the body of the loop is running. */
  activity(): Activity {
    return {occupied: this.requests.length === 0};
  }

  next(): Promise<IteratorResult<T>> {
    if (this.requests.length === 0 && this.stage.input.ready && this.stage.mayProceed()) {
      return Promise.resolve({done: false, value: this.stage.take()});
    }
    const request = defer<IteratorResult<T>>();
    this.requests.push(request);
    if (this.stage.isFinished) this.flush();
    // Otherwise the next value or the end wakes it.
    else if (this.stage.input.ready || this.stage.input.ended) this.stage.wake();
    return request.promise;
  }

  async return(): Promise<IteratorResult<T>> {
    this.closed = true;
    this.stage.close();
    // Resolves only once the stage has finished, and with it let go of any abort signal.
    return this.next();
  }

  work(): void {
    while (this.requests.length > 0 && this.stage.input.ready && this.stage.mayProceed()) {
      this.requests.shift().resolve({done: false, value: this.stage.take()});
    }
  }

  /** The end, and with it an error, is kept back until it is asked for. */
  override get exhausted(): boolean {
    return this.requests.length > 0 && this.stage.input.done;
  }

  flush(): void {
    while (this.requests.length > 0) {
      const request = this.requests.shift();
      if (this.stage.failure && !this.closed) request.reject(this.stage.failure.report());
      else request.resolve({done: true, value: undefined});
      this.closed = true;
    }
  }
}

export function iterate<T>(
  input: StageChannel<T>,
): Required<Omit<AsyncIterableIterator<T>, 'throw'>> {
  const reader = new Reader(input);
  return {
    next: () => reader.next(),
    return: () => reader.return(),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

export function toReadableStream<T>(input: StageChannel<T>): ReadableStream<T> {
  const reader = new Reader(input);
  let cancelled = false;
  return new ReadableStream<T>(
    {
      async pull(controller) {
        const result = await reader.next();
        if (cancelled) return;
        if (result.done) controller.close();
        else controller.enqueue(result.value);
      },
      async cancel() {
        cancelled = true;
        await reader.return();
      },
    },
    // A web stream throws away what it has queued when it errors, so let it queue nothing.
    {highWaterMark: 0},
  );
}
