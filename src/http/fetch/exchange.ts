// One call of a limited `fetch`, as a task. An attempt lasts from sending the request to the end of the body.
// Invariants: the caller's promise settles once, and after it has resolved nothing is sent again; a body
// that the caller does not get is cancelled.

import {abortError, watchSignal} from '../../host/signals.js';
import {
  Attempt,
  type AttemptContext,
  type Client,
  type Engine,
  type Outcome,
  pacedOf,
  Scheduler,
  type Task,
} from '../../scheduler/index.js';
import {defer, type Deferred, noop} from '../../support/promises.js';
import {hear} from '../announced/ceiling.js';
import {BODY_LENGTH, BODY_MS, HttpError} from '../ensure-ok.js';
import {noteAnswer} from '../host-names.js';
import {isTransient, verdictOf} from '../transient.js';
import {Relay, relayed} from './relay.js';
import type {Input, KeptRequest} from './request.js';

export interface Sender {
  readonly engine: Engine;
  send(input: Input, init: RequestInit): Promise<Response>;
}

interface Reply {
  readonly response: Response;
  readonly relay: Relay | undefined;
}

/** With these statuses only the body tells whether to try again. */
const UNCLEAR = [400, 403];

export class Exchange implements Client {
  running = 0;
  readonly limit = Infinity;
  hasStopped: boolean;
  /** Until the caller has the response. A settled promise would keep that from being collected. */
  private result: Deferred<Response> | undefined = defer();
  /** The latest, and the error that stands for it if it is a failure. */
  private reply: Reply | undefined = undefined;
  private replyError: HttpError | undefined = undefined;
  private unwatch = noop;

  constructor(
    private readonly sender: Sender,
    private readonly request: KeptRequest,
    /** The user has said what to retry. */
    private readonly hasOwnRule: boolean,
  ) {
    this.hasStopped = request.isOneShot;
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
    const wasTurnedAway = verdictOf(error) !== 'transient' && !this.reply?.response.redirected;
    return wasTurnedAway || this.request.isIdempotent;
  }

  async run(task: Task, context: AttemptContext): Promise<void> {
    const {request, sender} = this;
    // An earlier listener of the signal may get the task started before ours has been called.
    if (request.signal?.aborted) return this.abort(task);
    this.reply?.relay?.abort(undefined);
    this.reply = this.replyError = undefined;
    const response = await sender.send(...request.argumentsWith(context.signal));
    const relay =
      typeof response.body?.getReader === 'function'
        ? new Relay(response.body, request.signal)
        : undefined;
    const isGivenUp = (): boolean => Attempt.aborted(context as Attempt) !== undefined;
    if (isGivenUp()) return relay?.abort(undefined);
    this.reply = {response, relay};
    noteAnswer(request.url);
    const paced = pacedOf(context);
    if (paced) {
      hear(
        {status: response.status, header: name => response.headers.get(name) ?? undefined},
        paced.pace,
        paced.start,
      );
    }

    if (response.status >= 400 && (this.isFailure(response) || UNCLEAR.includes(response.status))) {
      sender.engine.resetTimeout(task, false);
      const error = new HttpError(response, await relay?.peek(BODY_LENGTH, BODY_MS));
      if (isGivenUp()) return;
      if (response.status === 429 || this.isFailure(error)) throw (this.replyError = error);
    }
    const held = relay?.isOpen ? this.hold(task, relay) : undefined;
    this.deliver();
    return held;
  }

  settled(task: Task, outcome: Outcome, error: unknown): void {
    this.unwatch();
    const {reply} = this;
    const {signal} = this.request;
    const timeout = task.details!.policy?.timeout;
    if (reply?.relay?.isOpen && timeout !== undefined)
      reply.relay.watchRead = read => new Scheduler({timeout}).add(() => read);
    if (outcome === 'succeeded') return;
    if (outcome === 'failed' && reply && error === this.replyError) return this.deliver();
    const reason: unknown = signal?.aborted ? (signal.reason ?? error) : error;
    reply?.relay?.abort(reason);
    this.result?.reject(reason);
  }

  private isFailure(replyOrError: unknown): boolean {
    return this.hasOwnRule || verdictOf(replyOrError) !== 'permanent';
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
    this.hasStopped = true;
    this.result!.resolve(relay ? relayed(response, relay) : response);
    this.result = undefined;
  }

  private abort(task: Task): void {
    this.sender.engine.drop(task, 'aborted', abortError(this.request.signal!));
  }
}
