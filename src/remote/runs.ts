// The jobs that a worker has, from when it takes one to its reply. A handler's failure is a reply like
// any other: retries belong to the caller.
// Invariant: a job whose handler has not been called when the worker closes goes back as it came.

import type {Job} from 'bullmq';
import {TaskAbortedError} from '../errors/index.js';
import {RemoteError} from '../redis/error.js';
import {ledgerKeys} from '../redis/ledger.js';
import type {Client} from '../redis/place.js';
import {SharedLimit} from '../redis/shared-limit.js';
import {Attempt, type AttemptContext, type Cost, Scheduler} from '../scheduler/index.js';
import {defer, type Deferred, noop} from '../support/promises.js';
import {WaitingError} from './bullmq.js';
import {Cancellations} from './cancellations.js';
import {type Envelope, packError, packValue, type Sender, toFailure, unpack} from './envelope.js';
import {Jobs} from './jobs.js';
import {slowestCount} from './limits.js';
import {foreignQueueError, isOurs} from './ownership.js';
import type {ServeSettings} from './serve-options.js';

export type Handler = (input: never, context: AttemptContext) => unknown;

interface Run {
  readonly id: string;
  /** Its signal is the handler's alone, since taking it decides whether a result counts as cut short. */
  readonly context: Attempt;
  /** `undefined` if the job is to go back. */
  readonly reply: Deferred<Envelope | undefined>;
  setCost(cost: Cost): void;
  /** Its handler has been called. Until then it may be waiting for Redis or for the rate limit. */
  started: boolean;
}

/** Tells BullMQ to leave the job alone. It is made once, which saves a stack trace for each job. */
const DEALT_WITH = new WaitingError();

export class Runs {
  readonly cancellations: Cancellations;
  private readonly jobs: Jobs;
  private readonly runs = new Set<Run>();
  /** Holds handlers back for the rate limit, if there is one. */
  private readonly gate: Scheduler | undefined = undefined;
  private readonly limit: SharedLimit | undefined = undefined;
  private closing = false;

  constructor(
    private readonly handler: Handler,
    private readonly settings: ServeSettings,
    [client, subscriber]: readonly [Client, Client],
    private readonly report: (error: unknown) => void,
  ) {
    const {place, rateLimit: limits} = settings;
    this.jobs = new Jobs(client, place, settings.keepMs);
    this.cancellations = new Cancellations(
      client,
      subscriber,
      place,
      () => [...this.runs].map(run => run.id),
      id => this.cancel(id),
    );
    if (limits.length === 0) return;
    const options = {
      limits,
      keys: ledgerKeys(place, 'workers'),
      unreachableMs: Infinity,
      listed: slowestCount(settings),
      client: () => client,
    };
    this.gate = new Scheduler();
    this.limit = Scheduler.engineOf(this.gate)!.addLimit(host => new SharedLimit(host, options));
  }

  /** BullMQ completes the job with what this returns, unless that has been dealt with. */
  async process(job: Job): Promise<Envelope> {
    const isForeign = !isOurs(job.id!, job.name);
    if (isForeign) this.report(foreignQueueError(this.settings.place));
    const reply = isForeign || this.closing ? undefined : await this.run(job);
    if (reply === undefined) await this.jobs.putBack(job);
    // If the inbox cannot be written, the caller's polling finds the reply in the job.
    else if (
      await this.jobs.answer(job, job.data, reply).catch(error => (this.report(error), true))
    )
      return reply;
    throw DEALT_WITH;
  }

  /** Sends back the jobs that have not started. Resolves when the others have their reply. */
  async close(): Promise<void> {
    this.closing = true;
    for (const run of this.runs) {
      if (run.started) continue;
      run.reply.resolve(undefined);
      Attempt.abort(run.context, undefined);
    }
    await Promise.all([...this.runs].map(run => run.reply.promise));
  }

  abortAll(): void {
    const error = new TaskAbortedError('The worker was closed');
    for (const {context, reply} of this.runs) {
      Attempt.abort(context, error);
      reply.resolve(packError(error, Infinity));
    }
  }

  async flush(): Promise<void> {
    await this.limit?.close();
  }

  private run(job: Job): Promise<Envelope | undefined> {
    let input: unknown;
    try {
      input = unpack(job.data);
    } catch (error) {
      throw toFailure(error);
    }
    const context = new Attempt(job.attemptsStarted, {
      sibling: undefined,
      setCost: cost => run.setCost(cost),
    });
    const run: Run = {id: job.id!, context, reply: defer(), setCost: noop, started: false};
    this.runs.add(run);
    this.call(job, input, run).then(run.reply.resolve, error => {
      const isAnswer = run.started || Attempt.aborted(context);
      if (isAnswer) return run.reply.resolve(packError(error, this.settings.maxBytes));
      // Redis has refused something. The job is not to blame, so it waits for another try.
      this.report(error);
      setTimeout(() => run.reply.resolve(undefined), 500).unref();
    });
    return run.reply.promise.finally(() => this.runs.delete(run));
  }

  private async call(job: Job, input: unknown, run: Run): Promise<Envelope> {
    const {context} = run;
    const {caller, orphanMs} = job.data as Sender;
    if (await this.cancellations.covers(run.id, job.timestamp, context.attempt > 1))
      this.cancel(run.id);
    if (orphanMs && (await this.jobs.dropOrphansOf(caller!))) {
      const message = `The job was dropped, since its caller was silent for ${orphanMs} ms (\`orphanMs\`)`;
      Attempt.abort(context, new RemoteError('ERR_REMOTE_LOST', message));
    }
    const aborted = Attempt.aborted(context);
    if (aborted) throw aborted.reason;
    const reply = defer<Envelope>();
    const start = (): void => {
      run.started = true;
      reply.resolve(this.handle(input, context));
      reply.promise.catch(noop);
    };
    // The gate's task ends at once, so that an abort leaves the handler to end by itself.
    if (this.gate === undefined) start();
    else {
      const waiting = new AbortController();
      Attempt.onAbort(context, () => waiting.abort(Attempt.aborted(context)!.reason));
      await this.gate
        .add(({setCost}) => ((run.setCost = setCost), start()), {signal: waiting.signal})
        .catch(error => run.started || Promise.reject(error));
    }
    return reply.promise;
  }

  private async handle(input: unknown, context: Attempt): Promise<Envelope> {
    const {handler} = this;
    const result = await handler(input as never, context);
    if (Attempt.isCutShort(context)) throw Attempt.aborted(context)!.reason;
    return packValue('result', result, this.settings.maxBytes);
  }

  /** The job keeps its slot until the handler has really ended, so the limits hold. */
  private cancel(id: string): void {
    for (const run of this.runs) {
      if (run.id === id)
        Attempt.abort(run.context, new TaskAbortedError('The caller has given up'));
    }
  }
}
