// The state behind a Superqueue: a buffer between at most one writing stage and one reading stage.
// Invariant: whoever waits on a channel is woken by the change it waits for. A channel only moves
// forward: open, ended, stopped.

import {BUFFER} from '../../scheduler/index.js';
import {RingBuffer} from '../../support/ring-buffer.js';
import type {AbortLink} from './abort-link.js';
import type {Failure} from './failure.js';

/** All that a channel knows of its writer and its reader. */
export interface Wakeable {
  wake(input?: object): void;
}

/** Whoever feeds or reads a channel without being a stage. */
export interface ChannelObserver {
  /** It has asked for a value at some time; and it is waiting for one now. */
  readonly isReading: boolean;
  readonly wantsValue: boolean;
  appended(): void;
  taken(): void;
  changed(): void;
}

/** A keyed stage. The values that it has looked at and not taken are with it, and still count as the channel's. */
export interface Onlooker {
  readonly lookedAt: number;
  /** How many of them it has room for, though their keys are busy. */
  readonly spare: number;
  /** Has it put them back. */
  recall(): void;
}

export class Channel<T, Peer extends Wakeable = Wakeable> {
  readonly values = new RingBuffer<T>();
  capacity = BUFFER;
  /** For the stage that reads it, if set. */
  concurrency: number | undefined = undefined;
  pushed = 0;
  paused = false;
  /** No more values come in. */
  ended = false;
  /** No more values go out to a reading stage. */
  stopped: {cause: unknown} | undefined = undefined;
  /** `stop()` has been called on it, or on a queue that it leads to. */
  isWindingDown = false;
  /** What the reader gets after the last value. */
  failure: Failure | undefined = undefined;
  reader: Peer | undefined = undefined;
  /** Set once the queue's own methods, such as `write` and `shiftUnsafe`, have been used. */
  observer: ChannelObserver | undefined = undefined;
  onlooker: Onlooker | undefined = undefined;
  /** The writer found the buffer full and is waiting to be woken. */
  holding = false;
  /** The writer will wake the reader itself. */
  private corked = false;

  constructor(
    readonly writer?: Peer,
    /** The abort signals of this queue and of all that are upstream. */
    public abortLinks: readonly AbortLink[] = [],
  ) {}

  get isRead(): boolean {
    return this.reader !== undefined || this.observer?.isReading === true;
  }

  /** What a stage has been made to write beyond the buffer, only to be looked at, is not counted. */
  get size(): number {
    const {length} = this.values;
    const all = length + (this.onlooker?.lookedAt ?? 0);
    return this.writer === undefined ? all : Math.min(all, Math.max(this.capacity, length));
  }

  /** How much of the buffer is used. */
  private get load(): number {
    const {onlooker, values} = this;
    if (onlooker === undefined) return values.length;
    return values.length + Math.max(0, onlooker.lookedAt - (this.writer ? onlooker.spare : 0));
  }

  /** The reader may take a value. */
  get ready(): boolean {
    return this.values.length > 0 && !this.paused && this.stopped === undefined;
  }

  /** The reader has had all it will get. */
  get done(): boolean {
    return this.ended && (this.stopped !== undefined || (this.values.length === 0 && !this.paused));
  }

  /** A queue with no reader yet keeps everything, so that an unread branch cannot deadlock. */
  get full(): boolean {
    return this.load >= this.capacity && this.reader !== undefined && !this.ended;
  }

  /** How many values its reader has room for, up to one buffer. */
  get room(): number {
    return this.reader === undefined ? 0 : Math.min(this.capacity - this.load, BUFFER);
  }

  attachReader(reader: Peer): void {
    this.reader = reader;
    this.failure?.review();
    this.writer?.wake();
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    if (!paused) this.changed();
    // It has to let others pass the values that it has looked at.
    else if (this.onlooker) this.reader!.wake(this);
  }

  setCapacity(capacity: number): void {
    this.capacity = capacity;
    this.changed();
  }

  /** `full`, and if so the writer is woken when there is room again. */
  holdsBack(): boolean {
    return this.full && (this.holding = true);
  }

  /** Does nothing once ended: a fork goes on writing to branches that have left. */
  put(value: T): void {
    if (!this.ended) this.append(value);
  }

  append(value: T): void {
    this.values.push(value);
    this.pushed++;
    // A reader that has left earlier values lying waits for something else, which will wake it. A
    // value from outside always asks, since the host may have dropped that.
    if ((this.values.length === 1 && !this.corked) || this.writer === undefined)
      this.reader?.wake(this);
    this.observer?.appended();
  }

  /** Values that are added until `uncork` wake no reader. */
  cork(): void {
    this.corked = true;
  }

  uncork(): void {
    if (this.corked && this.values.length > 0) this.reader?.wake(this);
    this.corked = false;
  }

  take(): T {
    const value = this.values.shift();
    this.refill(this.capacity / 2);
    this.observer?.taken();
    return value;
  }

  /** Wakes the writer if the load is down to `level`. Half a buffer lets it work in runs instead of value by value. */
  refill(level: number): void {
    if (!this.holding || this.load > level) return;
    this.holding = false;
    this.writer!.wake();
  }

  /** The caller reviews the failure once all its holders are known. */
  end(failure?: Failure): void {
    if (this.ended) return;
    this.ended = true;
    this.failure = failure;
    failure?.heldBy(this);
    this.changed();
  }

  /** A queue that is fed directly keeps its values, since nothing else could give them back. */
  stop(cause: unknown, failure = this.failure): void {
    this.failure = failure;
    if (this.stopped !== undefined) return;
    this.stopped = {cause};
    this.ended = true;
    this.onlooker?.recall();
    if (this.writer !== undefined) this.values.clear();
    this.failure?.leave(this);
    this.changed();
  }

  /** Lets everyone concerned look again. */
  changed(): void {
    this.holding = false;
    this.reader?.wake(this);
    this.writer?.wake();
    this.observer?.changed();
  }
}
