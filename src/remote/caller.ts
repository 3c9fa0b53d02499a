// The calls that are outstanding on one queue.
// Invariant: every call ends. Events bring most results; polling finds those whose event was
// missed and the jobs that Redis has lost; and silence ends a call after `unreachableMs`.

import {randomUUID} from 'node:crypto';
import {QueueClosedError} from '../errors/index.js';
import {abortError, SignalGroups} from '../host/signals.js';
import {defer, type Deferred, markHandled, noop} from '../support/promises.js';
import {atMost, type Connection} from './connection.js';
import {type Envelope, unpack} from './envelope.js';
import {RemoteError} from './error.js';
import {type Ending, Link, type Listener} from './link.js';

interface Call {
  readonly id: string;
  readonly result: Deferred<unknown>;
  readonly signal: AbortSignal | undefined;
  /** `unsure`: the connection broke while it was being sent. */
  state: 'unsent' | 'sending' | 'unsure' | 'sent';
  /** Kept until Redis is known to have it. */
  input: Envelope | undefined;
  /** Counted in polls, so that a blocked event loop is not mistaken for a silent Redis. */
  silentMs: number;
}

export interface CallerOptions {
  readonly connection: Connection;
  /** BullMQ's: lower runs first. */
  readonly priority: number;
  readonly unreachableMs: number;
}

const POLL_MS = 500;
/** Jobs looked at, or forgotten, in one go. */
const BATCH = 250;
const FLUSH_MS = 1000;

const isFromRedis = (error: unknown): boolean => (error as Error).name === 'ReplyError';

export class Caller implements Listener {
  private readonly link: Link;
  private readonly calls = new Map<string, Call>();
  /** Ids that Redis has yet to be told about: given up, and collected. */
  private readonly abandoned = new Set<string>();
  private collected: string[] = [];
  private readonly inFlight = new Set<Promise<unknown>>();
  private readonly pollMs: number;
  private readonly timer: NodeJS.Timeout;
  private unpolled: Call[] = [];
  private polling = false;
  private heard = false;
  private lastError: Error | undefined = undefined;
  private readonly signals = new SignalGroups<Call>((calls, signal) => {
    const error = abortError(signal);
    for (const call of calls) this.giveUp(call, error, true);
  });

  constructor(
    name: string,
    private readonly options: CallerOptions,
  ) {
    this.link = new Link(name, options.connection, this);
    this.pollMs = Math.min(POLL_MS, options.unreachableMs / 4);
    this.timer = setInterval(() => this.tick(), this.pollMs);
  }

  call(input: Envelope, signal: AbortSignal | undefined): Promise<unknown> {
    // Not BullMQ's own ids, which start again at 1 if Redis loses its data.
    const id = randomUUID();
    const call: Call = {
      id,
      result: defer(),
      signal,
      state: 'unsent',
      input,
      silentMs: -this.pollMs,
    };
    this.calls.set(id, call);
    if (signal) this.signals.add(signal, call);
    if (this.link.isUp) this.send(call);
    return call.result.promise;
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    const error = new QueueClosedError('The remote function was closed');
    for (const call of this.calls.values()) this.giveUp(call, error, true);
    this.forgetCollected();
    await atMost(FLUSH_MS, this.flushed());
    await this.link.close();
  }

  up(): void {
    this.lastError = undefined;
    for (const id of this.abandoned) this.callOff(id);
    for (const call of this.calls.values()) {
      if (call.state === 'unsent') this.send(call);
    }
    this.unpolled = [];
    void this.poll();
  }

  ended(id: string, ending: Ending): void {
    const call = this.calls.get(id);
    if (call === undefined) return;
    this.heard = true;
    this.remove(call);
    if (this.collected.push(id) >= BATCH) this.forgetCollected();
    try {
      if ('reply' in ending) return call.result.resolve(unpack(ending.reply));
      const code = /envelope/.test(ending.reason) ? 'ERR_REMOTE_FORMAT' : 'ERR_REMOTE_LOST';
      throw new RemoteError(code, `The workers could not run the job: ${ending.reason}`);
    } catch (error) {
      call.result.reject(error);
    }
  }

  trouble(cause: Error): void {
    this.lastError = cause;
    if (!/^(NOAUTH|WRONGPASS)/.test(cause.message)) return;
    const error = new RemoteError('ERR_REMOTE_UNREACHABLE', `Redis refused: ${cause.message}`, {
      cause,
    });
    for (const call of this.calls.values()) this.giveUp(call, error, false);
  }

  private send(call: Call): void {
    call.state = 'sending';
    const sent = this.link.send(call.id, call.input!, this.options.priority).then(
      () => {
        this.heard = true;
        call.state = 'sent';
        call.input = undefined;
      },
      error => {
        call.state = 'unsure';
        if (isFromRedis(error)) this.giveUp(call, error, false);
      },
    );
    // If it was given up meanwhile, the removal may have overtaken the job.
    this.track(sent.then(() => this.abandoned.has(call.id) && this.callOff(call.id)));
  }

  private giveUp(call: Call, error: unknown, requested: boolean): void {
    if (!this.remove(call)) return;
    if (requested) markHandled(call.result.promise);
    call.result.reject(error);
    if (call.state === 'unsent') return;
    this.abandoned.add(call.id);
    if (this.link.isUp) this.callOff(call.id, call.state !== 'sending');
  }

  private callOff(id: string, isFinal = true): void {
    this.track(this.link.callOff(id).then(() => isFinal && this.abandoned.delete(id)));
  }

  private remove(call: Call): boolean {
    if (call.signal) this.signals.delete(call.signal, call);
    return this.calls.delete(call.id);
  }

  /** If this fails, the workers remove the results later. */
  private forgetCollected(): void {
    if (this.collected.length === 0 || !this.link.isUp) return;
    this.track(this.link.forget(this.collected));
    this.collected = [];
  }

  private tick(): void {
    const {unreachableMs} = this.options;
    let error: RemoteError | undefined;
    for (const call of this.calls.values()) {
      call.silentMs = this.heard ? 0 : call.silentMs + this.pollMs;
      if (call.silentMs < unreachableMs) continue;
      const cause = this.lastError;
      const message = `Redis has not answered for ${unreachableMs} ms${cause ? `: ${cause.message || cause}` : ''}`;
      this.giveUp(
        call,
        (error ??= new RemoteError('ERR_REMOTE_UNREACHABLE', message, {cause})),
        false,
      );
    }
    if (error) this.link.reconnect();
    this.heard = false;
    this.forgetCollected();
    void this.poll();
  }

  /** Looks at one batch of calls, oldest first, and goes on while that turns something up. */
  private async poll(): Promise<void> {
    if (this.polling || !this.link.isUp || this.calls.size === 0) return;
    this.polling = true;
    try {
      await this.link.ping();
      this.heard = true;
      if (this.unpolled.length === 0) this.unpolled = [...this.calls.values()];
      for (let found = true; found && this.unpolled.length > 0;) {
        const batch = this.unpolled.splice(0, BATCH);
        found = (await Promise.all(batch.map(call => this.check(call)))).includes(true);
      }
    } catch (error) {
      this.lastError ??= error as Error;
    }
    this.polling = false;
  }

  /** Returns whether the call needs no more looking after. */
  private async check(call: Call): Promise<boolean> {
    const {id, state} = call;
    if (!this.calls.has(id)) return true;
    if (state !== 'sent' && state !== 'unsure') return false;
    const found = await this.link.look(id);
    if (found === 'pending') return false;
    if (found !== 'missing') this.ended(id, found);
    else if (state === 'unsure' && this.calls.has(id)) this.send(call);
    else
      this.giveUp(call, new RemoteError('ERR_REMOTE_LOST', 'Redis no longer has the job'), false);
    return true;
  }

  private track(work: Promise<unknown>): void {
    const tracked: Promise<unknown> = work.catch(noop).then(() => this.inFlight.delete(tracked));
    this.inFlight.add(tracked);
  }

  private async flushed(): Promise<void> {
    while (this.inFlight.size > 0) await Promise.all(this.inFlight);
  }
}
