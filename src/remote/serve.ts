// The worker's side. A handler's failure is a reply like any other: retries belong to the caller.

import {type Job, Queue, type Worker} from 'bullmq';
import type {Redis} from 'ioredis';
import {TaskAbortedError} from '../errors/index.js';
import {throwLater} from '../host/event-loop.js';
import {Attempt, type TaskContext} from '../scheduler/index.js';
import {
  checkBoolean,
  checkFunction,
  checkLimit,
  checkOptions,
  checkWhole,
  numberCheck,
  optional,
} from '../support/check.js';
import {defer, type Deferred, noop} from '../support/promises.js';
import {Cancellations} from './cancellations.js';
import {
  atMost,
  checkConnection,
  checkName,
  connect,
  type Connection,
  RECONNECT_MS,
} from './connection.js';
import {DEFAULT_MAX_BYTES, type Envelope, packError, packValue, unpack} from './envelope.js';
import {type Limits, storeLimits, waitForBudget} from './limits.js';
import {TolerantWorker} from './tolerant-worker.js';

export interface ServeOptions {
  connection: Connection;
  /** Most handlers running at once in this worker. Default 1. */
  concurrency?: number | undefined;
  /** Most handlers running at once in all workers. The worker that started last decides. */
  globalConcurrency?: number | undefined;
  /** No period of `interval` ms holds more than `limit` starts, in all workers together. */
  rateLimit?: {limit: number; interval: number} | undefined;
  /** About how long after a worker dies its jobs run again. Default 30,000. */
  rerunAfterMs?: number | undefined;
  /** How long Redis keeps a result that its caller has not collected. Default one hour. */
  keepResultsMs?: number | undefined;
  /** The largest result, serialized. Default 1 MiB. */
  maxBytes?: number | undefined;
  /** Hears of trouble with Redis, which the worker rides out. Default: a process warning. */
  onError?: ((error: Error) => void) | undefined;
}

export interface Server {
  /**
   * Takes no more jobs, waits for the handlers and disconnects. With `abort` their signals abort,
   * their callers get `TaskAbortedError`, and they are not waited for.
   */
  close(options?: {abort?: boolean | undefined}): Promise<void>;
}

type Handler = (input: never, context: TaskContext) => unknown;

interface Run {
  readonly id: string;
  readonly context: Attempt;
  readonly reply: Deferred<Envelope>;
  /** Its handler has been called. Until then it may be waiting for Redis. */
  started: boolean;
}

/** A job whose worker has died more often than this is taken to be the cause. */
const MOST_RERUNS = 3;
/** How long closing waits for Redis to take the last replies. */
const FLUSH_MS = 2000;

const checkMs = numberCheck('an integer from 100 to 2^31 - 1', n => n >= 100 && n === (n | 0));

function readLimits({globalConcurrency, rateLimit}: ServeOptions): Limits {
  const most = optional(checkLimit, 'globalConcurrency', globalConcurrency);
  if (rateLimit !== undefined) checkOptions(rateLimit, ['limit', 'interval'], 'rateLimit');
  return {
    globalConcurrency: most === Infinity ? undefined : most,
    rateLimit: rateLimit && {
      limit: checkWhole('rateLimit.limit', rateLimit.limit),
      interval: checkWhole('rateLimit.interval', rateLimit.interval),
    },
  };
}

class Service {
  private readonly limits: Limits;
  private readonly maxBytes: number;
  private readonly onError: (error: Error) => void;
  private readonly clients: [main: Redis, subscriber: Redis];
  private readonly queue: Queue;
  private readonly worker: Worker;
  private readonly cancellations: Cancellations;
  private readonly housekeeping: NodeJS.Timeout;
  private readonly runs = new Set<Run>();
  private lastTrouble: string | undefined = undefined;
  private aborting = false;
  private closing: Promise<void> | undefined = undefined;

  constructor(
    name: string,
    private readonly handler: Handler,
    options: ServeOptions,
  ) {
    const concurrency = optional(checkWhole, 'concurrency', options.concurrency) ?? 1;
    const rerunMs = optional(checkMs, 'rerunAfterMs', options.rerunAfterMs) ?? 30_000;
    const keepMs = optional(checkMs, 'keepResultsMs', options.keepResultsMs) ?? 3_600_000;
    this.limits = readLimits(options);
    this.maxBytes = optional(checkLimit, 'maxBytes', options.maxBytes) ?? DEFAULT_MAX_BYTES;
    this.onError =
      optional(checkFunction, 'onError', options.onError) ??
      (error => process.emitWarning(`Worker "${name}": ${error.message || error}`));

    const connection = checkConnection(options.connection);
    const [client, subscriber] = (this.clients = [connect(connection), connect(connection)]);
    this.queue = new Queue(name, {connection: client});
    this.worker = new TolerantWorker(name, job => this.process(job), {
      connection: client,
      concurrency,
      autorun: false,
      // A lock outlives its worker by up to its duration, and finding that out takes two checks.
      lockDuration: Math.ceil(rerunMs / 2),
      stalledInterval: Math.ceil(rerunMs / 4),
      maxStalledCount: MOST_RERUNS,
      runRetryDelay: RECONNECT_MS,
      maximumRateLimitDelay: 500,
    });
    for (const source of [client, subscriber, this.queue, this.worker] as NodeJS.EventEmitter[]) {
      source.on('error', this.report);
    }
    this.cancellations = new Cancellations(
      client,
      subscriber,
      this.queue,
      () => [...this.runs].map(run => run.id),
      id => this.cancel(id),
    );
    this.housekeeping = setInterval(() => this.tidy(keepMs), Math.min(keepMs / 2, 60_000));
    this.start().catch(this.report);
  }

  async close(options: {abort?: boolean | undefined} = {}): Promise<void> {
    const abort = optional(checkBoolean, 'abort', checkOptions(options, ['abort']).abort);
    this.closing ??= this.shutDown();
    if (abort) this.abortAll();
    return this.closing;
  }

  private async start(): Promise<void> {
    await storeLimits(this.queue, this.limits, true);
    // Redis may come back without its data.
    this.clients[0].on('ready', () => {
      this.lastTrouble = undefined;
      storeLimits(this.queue, this.limits, false).catch(this.report);
    });
    if (this.closing === undefined) await this.worker.run();
  }

  /** An envelope that cannot be read throws here, which fails the job in BullMQ. */
  private process(job: Job): Promise<Envelope> {
    const input = unpack(job.data);
    const run = {
      id: job.id!,
      context: new Attempt(job.attemptsStarted),
      reply: defer<Envelope>(),
      started: false,
    };
    this.runs.add(run);
    if (this.aborting) this.abortAll();
    void this.call(job, input, run)
      .catch(error => packError(error, this.maxBytes))
      .then(reply => this.runs.has(run) && run.reply.resolve(reply));
    return run.reply.promise.finally(() => this.runs.delete(run));
  }

  private async call(job: Job, input: unknown, run: Run): Promise<Envelope> {
    const {context} = run;
    const {handler, limits, cancellations} = this;
    if (await cancellations.covers(job.id!, job.timestamp, context.attempt > 1))
      this.cancel(job.id!);
    if (limits.rateLimit && !Attempt.aborted(context)) {
      await waitForBudget(this.clients[0], this.queue, limits.rateLimit, context.signal);
    }
    if (Attempt.aborted(context)) throw context.signal.reason;
    run.started = true;
    return packValue('result', await handler(input as never, context), this.maxBytes);
  }

  /** The job keeps its slot until the handler has really ended, so the limits hold. */
  private cancel(id: string): void {
    for (const run of this.runs) {
      if (run.id === id)
        Attempt.abort(run.context, new TaskAbortedError('The caller has given up'));
    }
  }

  private abortAll(): void {
    this.aborting = true;
    const error = new TaskAbortedError('The worker was closed');
    for (const {context, reply} of this.runs) {
      Attempt.abort(context, error);
      reply.resolve(packError(error, Infinity));
    }
  }

  /** BullMQ removes old jobs only when another ends, and keeps results in its events as well. */
  private tidy(keepMs: number): void {
    const [client] = this.clients;
    if (client.status !== 'ready') return;
    Promise.all([
      this.queue.clean(keepMs, 0, 'completed'),
      this.queue.clean(keepMs, 0, 'failed'),
      client.xtrim(this.queue.toKey('events'), 'MINID', Date.now() - Math.min(keepMs, 60_000)),
    ]).catch(this.report);
  }

  /** BullMQ's own graceful close can neither be hurried nor end while Redis is down. */
  private async shutDown(): Promise<void> {
    clearInterval(this.housekeeping);
    const started = (): Run[] => [...this.runs].filter(run => run.started);
    let flushed = false;
    const paused = this.worker.pause().then(() => (flushed = true), noop);
    do {
      await Promise.all(started().map(run => run.reply.promise));
      await atMost(FLUSH_MS, paused);
    } while (!flushed && started().length > 0);
    // Jobs that have not started by now are left unanswered, for another worker to take over.
    const leftOver = [...this.runs];
    this.runs.clear();
    for (const {context} of leftOver) Attempt.abort(context, undefined);
    await atMost(FLUSH_MS, Promise.all([this.worker.close(true), this.queue.close()]));
    for (const client of this.clients) client.disconnect();
  }

  /** An outage is reported once, not on every attempt to reconnect. */
  private readonly report = (error: Error): void => {
    if (this.closing !== undefined || error.message === this.lastTrouble) return;
    this.lastTrouble = error.message;
    try {
      this.onError(error);
    } catch (thrown) {
      throwLater(thrown);
    }
  };
}

const OPTIONS = [
  'connection',
  'concurrency',
  'globalConcurrency',
  'rateLimit',
  'rerunAfterMs',
  'keepResultsMs',
  'maxBytes',
  'onError',
];

/**
 * Runs `handler` for the calls that `remote(name)` makes, in any process. Execution is at least
 * once, so a handler must be safe to repeat.
 */
export function serve<Input, Result>(
  name: string,
  handler: (input: Input, context: TaskContext) => Result | PromiseLike<Result>,
  options: ServeOptions,
): Server {
  checkOptions(options, OPTIONS);
  const service = new Service(checkName(name), checkFunction('handler', handler), options);
  return {close: options => service.close(options)};
}
