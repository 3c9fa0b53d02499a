// One call of a limited `fetch`, as a task. An attempt lasts from sending the request to the end of the body.
// Invariants: the caller's promise settles once, and after it has resolved nothing is sent again; a body
// that the caller does not get is cancelled.

import {now} from '../../host/clock.js';
import {abortError, watchSignal} from '../../host/signals.js';
import {
  Attempt,
  type AttemptContext,
  type Client,
  type Engine,
  hearingOf,
  type Outcome,
  Scheduler,
  type Task,
} from '../../scheduler/index.js';
import {defer, type Deferred, noop} from '../../support/promises.js';
import {hear} from '../announced/ceiling.js';
import {BODY_LENGTH, BODY_MS, HttpError} from '../ensure-ok.js';
import {noteAnswer} from '../host-names.js';
import {isTransient, verdictOf} from '../transient.js';
import type {Relay} from './relay.js';
import {type Exhausted, wasNeverSent, wasTurnedAway} from './repeats.js';
import type {Input, KeptRequest} from './request.js';
import {relayed, relayOf} from './response.js';

export interface Sender {
  readonly engine: Engine;
  readonly exhausted: Exhausted;
  /** The user has said what to retry. */
  readonly hasOwnRule: boolean;
  send(input: Input, init: RequestInit): Promise<Response>;
}

interface Reply {
  readonly response: Response;
  readonly relay: Relay | undefined;
}

/** With these statuses only the body tells whether to try again. */
const UNCLEAR = [400, 403, 409];

export class Exchange implements Client {
  running = 0;
  readonly limit = Infinity;
  /** Above 0 if it is a client's own retry. */
  private readonly clientsRetries: number;
  /** Until the caller has the response. A settled promise would keep that from being collected. */
  private result: Deferred<Response> | undefined = defer();
  /** The latest, and the error that stands for it if it is a failure. */
  private reply: Reply | undefined = undefined;
  private replyError: HttpError | undefined = undefined;
  private unwatch = noop;

  constructor(
    private readonly sender: Sender,
    private readonly request: KeptRequest,
  ) {
    this.clientsRetries = sender.exhausted.take(request);
  }

  get hasStopped(): boolean {
    return this.result === undefined || this.request.isOneShot || this.clientsRetries > 0;
  }

  submit(task: Task): Promise<Response> {
    const {signal} = this.request;
    const {promise} = this.result!;
    if (signal) this.unwatch = watchSignal(signal, () => this.abort(task));
    this.sender.engine.submit(task, false);
    return promise;
  }

  /** Nothing is done twice by accident. After a redirect, the first request has been carried out. */
  mayRepeat(error: unknown): boolean {
    if (!isTransient(error)) return false;
    const {request, reply, replyError} = this;
    if (request.isIdempotent) return true;
    if (reply === undefined) return wasNeverSent(error, request);
    return error === replyError && !reply.response.redirected && wasTurnedAway(replyError!);
  }

  async run(task: Task, context: AttemptContext): Promise<{status: number} | void> {
    const {request, sender} = this;
    const endsAt = now() + (task.details!.policy?.timeout ?? Infinity);
    const isGivenUp = (): boolean => Attempt.aborted(context as Attempt) !== undefined;
    // An earlier listener of the signal may get the task started before ours has been called.
    if (request.signal?.aborted) return this.abort(task);
    this.reply?.relay?.abort(undefined);
    this.reply = this.replyError = undefined;
    if (request.needsPreparing) await request.prepare();
    if (isGivenUp()) return;
    const response = await sender.send(...request.argumentsWith(context.signal));
    const relay = relayOf(response, request.signal);
    if (isGivenUp()) return relay?.abort(undefined);
    this.reply = {response, relay};
    noteAnswer(request.url);
    const hearing = hearingOf(context);
    if (hearing) hear(response, hearing);

    if (response.status >= 400 && (this.isFailure(response) || UNCLEAR.includes(response.status))) {
      sender.engine.resetTimeout(task, false);
      const ms = Math.max(0, Math.min(BODY_MS, endsAt - now()));
      const error = new HttpError(response, await relay?.peek(BODY_LENGTH, ms));
      if (isGivenUp()) return;
      if (response.status === 429 || this.isFailure(error)) throw (this.replyError = error);
    }
    const held = relay?.isOpen ? this.hold(task, relay) : undefined;
    this.deliver();
    if (held) await held;
    return {status: response.status};
  }

  settled(task: Task, outcome: Outcome, error: unknown): void {
    this.unwatch();
    const {reply} = this;
    const {signal} = this.request;
    const timeout = task.details!.policy?.timeout;
    if (reply?.relay?.isOpen && timeout !== undefined)
      reply.relay.watchRead = read => new Scheduler({timeout}).add(() => read);
    if (outcome === 'succeeded') return;
    if (outcome !== 'aborted')
      this.sender.exhausted.failed(this.request, this.clientsRetries, task.details!.attempt, error);
    if (outcome === 'failed' && reply && error === this.replyError) return this.deliver();
    const reason: unknown = signal?.aborted ? (signal.reason ?? error) : error;
    reply?.relay?.abort(reason);
    this.result?.reject(reason);
  }

  private isFailure(replyOrError: unknown): boolean {
    return this.sender.hasOwnRule || verdictOf(replyOrError) !== 'permanent';
  }

  private hold(task: Task, relay: Relay): Promise<void> {
    return new Promise((resolve, reject) => {
      relay.holder = {
        awaitsServer: isWaiting =>
          task.state === 'running' && this.sender.engine.resetTimeout(task, isWaiting),
        release: failure => (failure ? reject(failure.error) : resolve()),
      };
      // It may be reading already.
      relay.holder.awaitsServer(true);
      relay.pump();
    });
  }

  private deliver(): void {
    const {response, relay} = this.reply!;
    this.result!.resolve(relay ? relayed(response, relay) : response);
    this.result = undefined;
  }

  private abort(task: Task): void {
    this.sender.engine.drop(task, 'aborted', abortError(this.request.signal!));
  }
}
