// The calls that are outstanding on one queue.
// Invariant: every call ends. The inbox brings most results; polling finds those of released
// workers and the jobs that have failed or are lost; and silence ends a call after `unreachableMs`.

import {QueueClosedError} from '../errors/index.js';
import {tryHost} from '../host/globals.js';
import {abortError, SignalGroups} from '../host/signals.js';
import {atMost} from '../redis/connection.js';
import {RemoteError} from '../redis/error.js';
import {isRefusal, silenceError, toRemoteError} from '../redis/failures.js';
import type {Place} from '../redis/place.js';
import {defer, type Deferred, markHandled, noop} from '../support/promises.js';
import {type Envelope, fromFailure, unpack} from './envelope.js';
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
  readonly place: Place;
  readonly orphanMs: number | undefined;
  /** BullMQ's: lower runs first. */
  readonly priority: number;
  readonly unreachableMs: number;
}

const POLL_MS = 500;
/** Released workers use no inbox, so for a while after one has answered, polling is quick. */
const [QUICK_POLL_MS, QUICK_FOR_MS] = [10, 60_000];
/** Jobs looked at in one go. */
const BATCH = 250;
const FLUSH_MS = 1000;

export class Caller implements Listener {
  private readonly link: Link;
  private readonly calls = new Map<string, Call>();
  /** The ids of calls that were given up, which Redis has yet to be told of. */
  private readonly abandoned = new Set<string>();
  private readonly inFlight = new Set<Promise<unknown>>();
  private readonly pollMs: number;
  private readonly timer: NodeJS.Timeout;
  private unpolled: Call[] = [];
  private polling = false;
  private heard = false;
  private lastError: unknown = undefined;
  private quickUntil = -Infinity;
  private quickTimer: NodeJS.Timeout | undefined = undefined;
  private readonly signals = new SignalGroups<Call>((calls, signal) => {
    const error = abortError(signal);
    for (const call of calls) this.giveUp(call, error, true);
  });

  constructor(private readonly options: CallerOptions) {
    this.link = new Link(options.place, options.orphanMs, this);
    this.pollMs = Math.min(POLL_MS, options.unreachableMs / 4, (options.orphanMs ?? Infinity) / 4);
    this.timer = setInterval(() => this.tick(), this.pollMs);
  }

  call(input: Envelope, signal: AbortSignal | undefined): Promise<unknown> {
    const id = this.link.nextId();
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
    else void this.link.open();
    this.pollSoon();
    return call.result.promise;
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    clearTimeout(this.quickTimer);
    const error = new QueueClosedError('The remote function was closed');
    for (const call of this.calls.values()) this.giveUp(call, error, true);
    await atMost(FLUSH_MS, this.flushed());
    await this.link.close();
  }

  up(): void {
    this.lastError = undefined;
    this.heard = true;
    for (const id of this.abandoned) this.callOff(id);
    for (const call of this.calls.values()) {
      if (call.state === 'unsent') this.send(call);
    }
    this.unpolled = [];
    void this.poll();
  }

  ended(id: string, ending: Ending, text: string): void {
    const call = this.calls.get(id);
    if (call === undefined) return;
    this.heard = true;
    this.remove(call);
    if (ending === 'completed') this.quickUntil = performance.now() + QUICK_FOR_MS;
    try {
      if (ending === 'failed') throw fromFailure(text);
      // What is no JSON is reported as a damaged envelope.
      call.result.resolve(unpack(tryHost(() => JSON.parse(text))));
    } catch (error) {
      call.result.reject(error);
    }
  }

  trouble(cause: unknown): void {
    // That a command could not be sent says less than why there is no connection.
    if (this.lastError === undefined || (cause as {code?: string}).code) this.lastError = cause;
    if (!isRefusal(cause)) return;
    const error = toRemoteError(cause);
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
        this.lastError = error;
        if (isRefusal(error)) this.giveUp(call, toRemoteError(error), false);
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

  private tick(): void {
    const {unreachableMs} = this.options;
    let error: RemoteError | undefined;
    for (const call of this.calls.values()) {
      call.silentMs = this.heard ? 0 : call.silentMs + this.pollMs;
      if (call.silentMs < unreachableMs) continue;
      this.giveUp(call, (error ??= silenceError(unreachableMs, this.lastError)), false);
    }
    if (error) this.link.reconnect();
    this.heard = false;
    if (this.calls.size > 0) void this.link.open();
    void this.poll();
  }

  private pollSoon(): void {
    if (
      this.quickTimer !== undefined ||
      this.calls.size === 0 ||
      performance.now() > this.quickUntil
    )
      return;
    this.quickTimer = setTimeout(() => {
      this.quickTimer = undefined;
      void this.poll();
    }, QUICK_POLL_MS);
  }

  /** Looks at the oldest calls and at a batch of the others, and goes on while that turns something up. */
  private async poll(): Promise<void> {
    if (this.polling || !this.link.isUp) return;
    if (this.calls.size === 0 && this.options.orphanMs === undefined) return;
    this.polling = true;
    try {
      if (this.unpolled.length === 0) this.unpolled = [...this.calls.values()].slice(BATCH);
      const oldest: Call[] = [];
      for (const call of this.calls.values()) if (oldest.push(call) === BATCH) break;
      await this.check(oldest);
      while (this.unpolled.length > 0 && (await this.check(this.unpolled.splice(0, BATCH))));
    } catch (error) {
      this.trouble(error);
    }
    this.polling = false;
    this.pollSoon();
  }

  /** Returns whether any of the calls needs no more looking after. */
  private async check(batch: Call[]): Promise<boolean> {
    const sent = batch.filter(
      ({id, state}) => this.calls.has(id) && (state === 'sent' || state === 'unsure'),
    );
    const states = new Map(sent.map(({id, state}) => [id, state]));
    const missing = await this.link.look([...states.keys()]);
    this.heard = true;
    for (const call of missing.flatMap(id => this.calls.get(id) ?? [])) {
      if (states.get(call.id) === 'unsure') this.send(call);
      else
        this.giveUp(call, new RemoteError('ERR_REMOTE_LOST', 'Redis no longer has the job'), false);
    }
    return missing.length > 0 || batch.some(call => !this.calls.has(call.id));
  }

  private track(work: Promise<unknown>): void {
    const tracked: Promise<unknown> = work.catch(noop).then(() => this.inFlight.delete(tracked));
    this.inFlight.add(tracked);
  }

  private async flushed(): Promise<void> {
    while (this.inFlight.size > 0) await Promise.all(this.inFlight);
  }
}
