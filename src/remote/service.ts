// A worker's life: its connections, its start, its health and its end.
// Invariant: nothing is written, and no job is taken, until the queue is known to be ours.

import {Queue} from './bullmq.js';
import {QueueClosedError} from '../errors/index.js';
import {throwLater} from '../host/event-loop.js';
import {atMost, connect, reconnect, RECONNECT_MS} from '../redis/connection.js';
import {RemoteError} from '../redis/error.js';
import {isPermanent, toRemoteError} from '../redis/failures.js';
import type {Client} from '../redis/place.js';
import {defer, markHandled, noop} from '../support/promises.js';
import {storeLimits} from './limits.js';
import {checkOwnership} from './ownership.js';
import {type Handler, Runs} from './runs.js';
import type {ServeSettings} from './serve-options.js';
import {TolerantWorker} from './tolerant-worker.js';

/** A job whose worker has died more often than this is taken to be the cause. */
const MOST_RERUNS = 3;
/** How long closing waits for Redis to take the last replies. */
const FLUSH_MS = 2000;
const CHECK_MS = 1000;
/** Checks that go unanswered before the worker is unhealthy. */
const UNHEALTHY_AFTER = 2;

export class Service {
  readonly ready = defer();
  private readonly clients: readonly [main: Client, subscriber: Client];
  private readonly runs: Runs;
  private bull: {queue: Queue; worker: TolerantWorker} | undefined = undefined;
  private readonly timers: NodeJS.Timeout[];
  /** By Redis's clock. Unset until its limits have been stored. */
  private startedAt: string | undefined = undefined;
  private isChecking = false;
  private unanswered = 0;
  private passedCheck = false;
  private lastTrouble: string | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;

  constructor(
    handler: Handler,
    private readonly settings: ServeSettings,
  ) {
    const {place, keepMs} = settings;
    markHandled(this.ready.promise);
    const [client, subscriber] = (this.clients = [connect(place, 'wait'), connect(place, 'wait')]);
    this.runs = new Runs(handler, settings, this.clients, this.report);
    for (const each of this.clients)
      each.on('error', this.report).on('ready', () => void this.check());
    client.on('close', () => {
      this.passedCheck = false;
      reconnect(subscriber); // It may be on a server that is no longer the primary.
    });
    this.timers = [
      setInterval(() => this.tick(), CHECK_MS),
      setInterval(() => void this.tidy().catch(this.report), Math.min(keepMs / 2, 60_000)),
    ];
  }

  get isHealthy(): boolean {
    const isOpen = this.closing === undefined && this.runs.cancellations.isSubscribed;
    return isOpen && this.passedCheck && this.unanswered < UNHEALTHY_AFTER;
  }

  close(abort: boolean): Promise<void> {
    this.closing ??= this.shutDown();
    if (abort) this.runs.abortAll();
    return this.closing;
  }

  /** Counted in ticks, so that a blocked event loop is not mistaken for a silent Redis. */
  private tick(): void {
    this.runs.cancellations.keepAlive();
    if (!this.isChecking) return void this.check();
    if (++this.unanswered === UNHEALTHY_AFTER && this.lastTrouble === undefined) {
      this.report(new Error('it is silent, or a replica'));
    }
  }

  /** Does whatever is missing for taking jobs, at the start and after any trouble. */
  private async check(): Promise<void> {
    if (this.isChecking || this.closing) return;
    this.isChecking = true;
    const [client] = this.clients;
    const {place} = this.settings;
    try {
      if (this.bull === undefined) await checkOwnership(client, place);
      await this.runs.cancellations.subscribe();
      if (this.closing) return;
      // A write, which a full Redis and a replica refuse.
      await client.set(place.key('superqueue:checked'), '', 'PX', CHECK_MS);
      this.startedAt = await storeLimits(client, this.settings, this.startedAt);
      if (this.closing) return;
      this.bull ??= this.startBull();
      await this.bull.worker.waitUntilReady();
      await this.runs.cancellations.subscribe(); // It may have reconnected meanwhile.
      if (!this.passedCheck) this.lastTrouble = undefined;
      this.passedCheck = true;
      this.ready.resolve();
    } catch (error) {
      this.passedCheck = false;
      this.report(error);
    } finally {
      this.isChecking = false;
      this.unanswered = 0;
    }
  }

  private startBull(): NonNullable<Service['bull']> {
    const {place, concurrency, rerunMs} = this.settings;
    // The check of the version would need the permission for INFO.
    const options = {connection: this.clients[0], prefix: place.prefix, skipVersionCheck: true};
    const worker = new TolerantWorker(place.name, job => this.runs.process(job), {
      ...options,
      concurrency,
      // A lock outlives its worker by up to its duration, and finding that out takes two checks.
      lockDuration: Math.ceil(rerunMs / 2),
      stalledInterval: Math.ceil(rerunMs / 4),
      maxStalledCount: MOST_RERUNS,
      runRetryDelay: RECONNECT_MS,
      maximumRateLimitDelay: 500,
    });
    return {
      worker: worker.on('error', this.report),
      queue: new Queue(place.name, options).on('error', this.report),
    };
  }

  /** For released callers. BullMQ removes old jobs only when another ends, and keeps results in its events as well. */
  private async tidy(): Promise<void> {
    if (!this.isHealthy) return;
    const [client] = this.clients;
    const {place, keepMs} = this.settings;
    await checkOwnership(client, place);
    await Promise.all([
      this.bull!.queue.clean(keepMs, 0, 'completed'),
      this.bull!.queue.clean(keepMs, 0, 'failed'),
      client.xtrim(place.key('events'), 'MINID', Date.now() - Math.min(keepMs, 60_000)),
    ]);
  }

  private async shutDown(): Promise<void> {
    this.timers.forEach(clearInterval);
    this.ready.reject(new QueueClosedError('The worker was closed'));
    const {worker, queue} = this.bull ?? {};
    const closed = worker?.close().catch(noop);
    await this.runs.close();
    await atMost(FLUSH_MS, Promise.all([closed, this.runs.flush()]));
    await atMost(FLUSH_MS, Promise.all([worker?.stopNow(), queue?.close()]));
    for (const client of this.clients) client.disconnect();
  }

  /** An outage is reported once, not on every attempt to reconnect. */
  private readonly report = (cause: unknown): void => {
    const error = toRemoteError(cause);
    if (this.closing !== undefined || error.message === this.lastTrouble) return;
    this.lastTrouble = error.message;
    if (isPermanent(cause)) this.ready.reject(error);
    if (cause instanceof RemoteError && cause.code === 'ERR_REMOTE_FORMAT') void this.close(false);
    try {
      this.settings.onError(error);
    } catch (thrown) {
      throwLater(thrown);
    }
  };
}
