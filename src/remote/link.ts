// A caller's connections to one BullMQ queue.
// Invariant: a command is sent now or fails. None is kept for after an outage, by when its call may
// have been given up.

import {Queue, QueueEvents} from 'bullmq';
import type {Redis} from 'ioredis';
import {noop} from '../support/promises.js';
import {callOff} from './cancellations.js';
import {atMost, connect, type Connection} from './connection.js';
import type {Envelope} from './envelope.js';

/** How a job has ended: with a reply, or failed in BullMQ for a reason. */
export type Ending = {reply: unknown} | {reason: string};

export interface Listener {
  up(): void;
  ended(id: string, ending: Ending): void;
  trouble(error: Error): void;
}

const CLOSE_MS = 1000;

export class Link {
  private readonly client: Redis;
  private readonly queue: Queue;
  private events: QueueEvents | undefined = undefined;
  private closed = false;

  constructor(
    private readonly name: string,
    private readonly connection: Connection,
    private readonly listener: Listener,
  ) {
    this.client = connect(connection, {
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
    });
    // Each of these would send a command before there is a connection, and fail for good.
    const eager = {skipVersionCheck: true, skipWaitingForReady: true, skipMetasUpdate: true};
    this.queue = new Queue(name, {connection: this.client, ...eager}).on('error', noop);
    this.client.on('error', error => listener.trouble(error));
    this.client.on('ready', () => void this.follow().catch(error => listener.trouble(error)));
  }

  get isUp(): boolean {
    return this.client.status === 'ready' && this.events !== undefined;
  }

  /** Sending an id twice adds one job. */
  async send(id: string, input: Envelope, priority: number): Promise<void> {
    await this.queue.add('call', input, {jobId: id, priority});
  }

  async look(id: string): Promise<Ending | 'pending' | 'missing'> {
    const answer = await this.queue.getBackend().isFinished(id, true);
    const [state, text] = answer as [number, string];
    if (state <= 0) return state === 0 ? 'pending' : 'missing';
    try {
      return state === 1 ? {reply: JSON.parse(text)} : {reason: text};
    } catch {
      return {reply: undefined}; // Reported as a damaged envelope.
    }
  }

  callOff(id: string): Promise<void> {
    return callOff(this.client, this.queue, id);
  }

  /** Three commands for any number of finished jobs, where `queue.remove` is a script for each. */
  async forget(ids: string[]): Promise<void> {
    const {client, queue} = this;
    await client
      .multi()
      .zrem(queue.toKey('completed'), ids)
      .zrem(queue.toKey('failed'), ids)
      .unlink(ids.map(id => queue.toKey(id)))
      .exec();
  }

  async ping(): Promise<void> {
    await this.client.ping();
  }

  /** For a socket that is open but silent. */
  reconnect(): void {
    if (this.client.status === 'ready') this.client.disconnect(true);
  }

  async close(): Promise<void> {
    this.closed = true;
    await atMost(CLOSE_MS, Promise.all([this.events?.close(), this.queue.close()]));
    this.client.disconnect();
  }

  /** Follows the events from a time before the first job is sent, or the quickest are missed. */
  private async follow(): Promise<void> {
    if (this.events === undefined) {
      const [seconds] = await this.client.time();
      if (this.closed) return;
      const {listener} = this;
      // BullMQ makes its own copy of the client that it is given, so this one never connects.
      const template = connect(this.connection, {lazyConnect: true});
      template.options.lazyConnect = false;
      this.events ??= new QueueEvents(this.name, {
        connection: template,
        lastEventId: `${Number(seconds) - 1}000-0`,
        blockingTimeout: 1000,
      })
        .on('completed', ({jobId, returnvalue}) => listener.ended(jobId, {reply: returnvalue}))
        .on('failed', ({jobId, failedReason}) => listener.ended(jobId, {reason: failedReason}))
        .on('error', noop); // Polling stands in for the events.
    }
    this.listener.up();
  }
}
