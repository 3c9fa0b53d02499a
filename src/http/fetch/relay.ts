// Passes a response's body on to the caller, and reads a bounded amount ahead of it.
// Invariant: nothing here refers to the caller's stream for long, so one that is dropped can be collected, and is then cancelled.

import {afterDelay} from '../../host/event-loop.js';
import {tryHost} from '../../host/globals.js';
import {watchSignal} from '../../host/signals.js';
import {noop} from '../../support/promises.js';
import {RingBuffer} from '../../support/ring-buffer.js';

const MOST_AHEAD_BYTES = 256 * 1024;
/** When the caller counts as having stopped: it leaves a full buffer unread from the first, or after reading; or any data. */
const STOPPED_AFTER_MS = {unread: 50, full: 1000, any: 10_000};

/** The attempt that holds a slot for the body. */
export interface Holder {
  /** Whether the relay waits for the server, as it begins to after each chunk. */
  awaitsServer(isWaiting: boolean): void;
  /** The body has ended or broken, or the caller has stopped. Called once. */
  release(failure?: {error: unknown}): void;
}

export type Chunk = Uint8Array<ArrayBuffer>;
type Read = Promise<{done: boolean; value?: Uint8Array | undefined}>;

export interface Reader {
  read(): Read;
  cancel(reason: unknown): Promise<void>;
}

const abandon = (relay: Relay): void => relay.abort(undefined);
let dropped: FinalizationRegistry<Relay> | undefined;

export class Relay {
  holder: Holder | undefined = undefined;
  /** Gives the reads that come after the holder's time a timeout. */
  watchRead: ((read: Read) => Read) | undefined = undefined;
  private readonly chunks = new RingBuffer<Chunk>();
  private bytes = 0;
  private ending: {error: unknown} | 'done' | undefined = undefined;
  private isReading = false;
  private hasBeenRead = false;
  private wake: (() => void) | undefined = undefined;
  private cancelTimer: (() => void) | undefined = undefined;
  private cancelWatch: (() => void) | undefined = undefined;
  private readonly unwatch: (() => void) | undefined;

  constructor(
    private readonly reader: Reader,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.unwatch = signal && watchSignal(signal, () => this.abort(signal.reason));
  }

  /** Reads on, unless the buffer is full. */
  pump(): void {
    if (this.isReading || this.ending !== undefined) return;
    const isFull = this.bytes >= MOST_AHEAD_BYTES;
    this.holder?.awaitsServer(!isFull);
    if (isFull)
      return this.expectCallerIn(
        this.hasBeenRead ? STOPPED_AFTER_MS.full : STOPPED_AFTER_MS.unread,
      );
    this.isReading = true;
    const read: Read = this.reader.read();
    (this.holder || !this.watchRead ? read : this.watchRead(read)).then(
      ({done, value}) => (done ? this.end('done') : this.add(value!)),
      error => this.abort(error, true),
    );
  }

  /** What has come when there are this many bytes, or the body has ended, or the time is up. It stays to be read. */
  async peek(bytes: number, ms: number): Promise<string> {
    let isLate = false;
    const cancel = afterDelay(ms, () => ((isLate = true), this.wake?.()));
    while (this.bytes < bytes && this.ending === undefined && !isLate) await this.change();
    cancel?.();
    const decoder = new TextDecoder();
    let text = '';
    for (let n = this.chunks.length; n > 0; n--) {
      const chunk = this.chunks.shift();
      if (text.length < bytes) text += decoder.decode(chunk.subarray(0, bytes), {stream: true});
      this.chunks.push(chunk);
    }
    return text;
  }

  /** The next chunk for the caller, or `undefined` at the end. */
  async next(): Promise<Chunk | undefined> {
    this.hasBeenRead = true;
    while (this.chunks.length === 0 && this.ending === undefined) await this.change();
    if (this.signal?.aborted) throw this.signal.reason;
    if (this.chunks.length === 0)
      return this.ending === 'done' ? undefined : Promise.reject(this.ending!.error);
    const chunk = this.chunks.shift();
    this.bytes -= chunk.length;
    this.expectCallerIn(this.chunks.length > 0 ? STOPPED_AFTER_MS.any : undefined);
    this.pump();
    return chunk;
  }

  /** Most bodies are over before this has to start, which would make them slow to collect. */
  abortWhenDropped(stream: object): void {
    if (!this.isOpen) return;
    this.cancelWatch = afterDelay(STOPPED_AFTER_MS.unread, () => {
      this.cancelWatch = undefined;
      (dropped ??= tryHost(() => new FinalizationRegistry(abandon)))?.register(stream, this);
    });
  }

  /** Closes the connection. The caller gets `error` after what has come. */
  abort(error: unknown, isFailure = false): void {
    if (this.ending !== undefined) return;
    this.reader.cancel(error).catch(noop);
    this.end({error}, isFailure);
  }

  private add(value: Uint8Array): void {
    this.isReading = false;
    if (this.ending !== undefined) return;
    if (value.length > 0) {
      // The caller's stream takes the chunk's buffer for itself.
      this.chunks.push(new Uint8Array(value));
      this.bytes += value.length;
      if (this.wake === undefined && this.cancelTimer === undefined)
        this.expectCallerIn(STOPPED_AFTER_MS.any);
      this.wake?.();
    }
    this.pump();
  }

  private end(ending: Relay['ending'], isFailure = false): void {
    if (this.ending !== undefined) return;
    this.ending = ending;
    this.unwatch?.();
    this.cancelWatch?.();
    this.wake?.();
    this.release(isFailure ? (ending as {error: unknown}) : undefined);
  }

  private change(): Promise<void> {
    return new Promise(resolve => {
      this.wake = () => ((this.wake = undefined), resolve());
      this.pump();
    });
  }

  private expectCallerIn(ms: number | undefined): void {
    this.cancelTimer?.();
    this.cancelTimer =
      ms === undefined || !this.holder ? undefined : afterDelay(ms, () => this.release());
  }

  private release(failure?: {error: unknown}): void {
    const {holder} = this;
    this.holder = undefined;
    this.expectCallerIn(undefined);
    holder?.release(failure);
  }

  get isOpen(): boolean {
    return this.ending === undefined;
  }
}
