// Reading a queue with `for await`, and through that as a Node or web stream.

import {defer, type Deferred} from '../../scheduler/promises.js';
import type {Channel} from '../channel.js';
import {Ring} from '../ring.js';
import {Stage} from '../stage.js';

class IteratorStage<T> extends Stage<T> {
  private readonly requests = new Ring<Deferred<IteratorResult<T>>>();
  /** The failure has been thrown once, or the reader has left. */
  private closed = false;

  constructor(input: Channel<T>) {
    super('for await', [input], 0);
  }

  /** Between two requests the body of the loop is running. */
  override get occupied(): boolean {
    return this.requests.length === 0;
  }

  next(): Promise<IteratorResult<T>> {
    if (this.requests.length === 0 && this.input.ready && this.mayProceed()) {
      return Promise.resolve({done: false, value: this.take()});
    }
    const request = defer<IteratorResult<T>>();
    this.requests.push(request);
    if (this.isFinished) this.flush();
    else this.wake();
    return request.promise;
  }

  async return(): Promise<IteratorResult<T>> {
    this.closed = true;
    this.stop();
    // Resolves only once the stage has finished, and with it let go of any abort signal.
    return this.next();
  }

  protected work(): void {
    while (this.requests.length > 0 && this.input.ready && this.mayProceed()) {
      this.requests.shift().resolve({done: false, value: this.take()});
    }
  }

  /** The end, and with it an error, is kept back until it is asked for. */
  protected override get exhausted(): boolean {
    return this.requests.length > 0 && this.input.done;
  }

  protected override flush(): void {
    while (this.requests.length > 0) {
      const request = this.requests.shift();
      if (this.failure && !this.closed) request.reject(this.failure.report());
      else request.resolve({done: true, value: undefined});
      this.closed = true;
    }
  }
}

export function iterate<T>(input: Channel<T>): Required<Omit<AsyncIterableIterator<T>, 'throw'>> {
  const stage = new IteratorStage(input);
  return {
    next: () => stage.next(),
    return: () => stage.return(),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

export function toReadableStream<T>(input: Channel<T>): ReadableStream<T> {
  const stage = new IteratorStage(input);
  let cancelled = false;
  return new ReadableStream<T>(
    {
      async pull(controller) {
        const result = await stage.next();
        if (cancelled) return;
        if (result.done) controller.close();
        else controller.enqueue(result.value);
      },
      async cancel() {
        cancelled = true;
        await stage.return();
      },
    },
    // A web stream throws away what it has queued when it errors, so let it queue nothing.
    {highWaterMark: 0},
  );
}
