// Feeding and reading a channel directly: `push`, `write`, `shiftUnsafe` and the two waits.
// Invariant: writes wait only while the buffer holds a value, and reads only while it has none to
// give.

import {QueueClosedError, QueueFullError} from '../../errors/index.js';
import {defer, type Deferred, markHandled} from '../../support/promises.js';
import {RingBuffer} from '../../support/ring-buffer.js';
import type {Channel, ChannelObserver} from './channel.js';

export const EOF: unique symbol = Symbol('Superqueue.EOF');

export class DirectAccess<T> implements ChannelObserver {
  maxSize = Infinity;
  /** Someone reads with `shiftUnsafe`. */
  isReading = false;
  /** Called once, when the channel ends. */
  onEnd: (() => void) | undefined = undefined;
  private readonly writes = new RingBuffer<{value: T; accepted: Deferred<void>}>();
  private readonly reads = new RingBuffer<Deferred<T | typeof EOF>>();
  private nextShift: Deferred<void> | undefined = undefined;
  private theEnd: Deferred<void> | undefined = undefined;
  private serving = false;

  constructor(private readonly channel: Channel<T>) {
    channel.observer = this;
  }

  get wantsValue(): boolean {
    return this.reads.length > 0;
  }

  /** All of the values or none. */
  push(values: readonly T[]): void {
    const {channel} = this;
    if (channel.ended) throw this.closedError();
    if (channel.size + values.length > this.maxSize) {
      throw new QueueFullError(this.maxSize);
    }
    for (const value of values) channel.append(value);
  }

  write(value: T): Promise<void> {
    if (this.channel.ended) return Promise.reject(this.closedError());
    if (this.hasRoom()) {
      this.channel.append(value);
      return Promise.resolve();
    }
    const accepted = defer();
    this.writes.push({value, accepted});
    return accepted.promise;
  }

  shift(): Promise<T | typeof EOF> {
    const read = defer<T | typeof EOF>();
    this.isReading = true;
    this.reads.push(read);
    this.channel.failure?.review();
    this.channel.writer?.wake();
    this.serveReads();
    return read.promise;
  }

  waitForShift(): Promise<void> {
    return this.isSpent() ? Promise.resolve() : (this.nextShift ??= defer()).promise;
  }

  waitForEnd(): Promise<void> {
    return this.channel.ended ? Promise.resolve() : (this.theEnd ??= defer()).promise;
  }

  appended(): void {
    this.serveReads();
  }

  private serveReads(): void {
    const {channel, reads} = this;
    // Taking a value admits a write, which comes back here.
    if (reads.length === 0 || this.serving) return;
    this.serving = true;
    while (reads.length > 0 && (!channel.paused || channel.stopped)) {
      if (channel.values.length > 0) reads.shift().resolve(channel.take());
      else if (channel.ended) this.finishRead(reads.shift());
      else break;
    }
    this.serving = false;
  }

  /** A value has left the buffer. */
  taken(): void {
    this.serveWrites();
    this.announceShift();
    // A reading stage has to hear of the end even if the last value went elsewhere.
    if (this.isReading) this.channel.reader?.wake(this.channel);
  }

  changed(): void {
    const {channel} = this;
    if (channel.stopped && channel.failure?.requested) {
      while (this.reads.length > 0) this.reject(this.reads.shift(), channel.failure.report());
    }
    while (channel.stopped && this.writes.length > 0) {
      this.reject(this.writes.shift().accepted, this.closedError());
    }
    this.serveWrites();
    this.serveReads();
    if (!channel.ended) return;
    this.theEnd?.resolve();
    if (this.isSpent()) this.announceShift();
    this.onEnd?.();
    this.onEnd = undefined;
  }

  private hasRoom(): boolean {
    const {size, reader, capacity} = this.channel;
    return size < this.maxSize && (reader === undefined || size < capacity);
  }

  private serveWrites(): void {
    while (this.writes.length > 0 && this.hasRoom()) {
      const {value, accepted} = this.writes.shift();
      this.channel.append(value);
      accepted.resolve();
    }
  }

  /** After its kept values, a stopped queue that is fed directly simply ends. */
  private finishRead(read: Deferred<T | typeof EOF>): void {
    const {failure, writer} = this.channel;
    if (failure === undefined || (failure.requested && !writer)) read.resolve(EOF);
    else this.reject(read, failure.report());
  }

  private reject<V>(wait: Deferred<V>, error: unknown): void {
    if (this.channel.failure?.requested) markHandled(wait.promise);
    wait.reject(error);
  }

  /** No reader will take another value. */
  private isSpent(): boolean {
    const {ended, size, stopped} = this.channel;
    return stopped !== undefined || (ended && size === 0);
  }

  private announceShift(): void {
    this.nextShift?.resolve();
    this.nextShift = undefined;
  }

  private closedError(): QueueClosedError {
    const {stopped, failure} = this.channel;
    const cause = stopped?.cause ?? failure?.error;
    const message = stopped ? 'The queue has been stopped' : 'The queue has ended';
    return new QueueClosedError(message, cause === undefined ? undefined : {cause});
  }
}
