// Calling off a job that a worker already has. BullMQ can only remove a waiting one, so the caller
// publishes the id, and also leaves an expiring key for workers that cannot have heard it.

import type {Queue} from 'bullmq';
import type {Redis} from 'ioredis';
import {now} from '../host/clock.js';
import {noop} from '../support/promises.js';
import {RECONNECT_MS} from './connection.js';

const KEY_SECONDS = 3600;
/** An id is remembered in case its job is on its way to this worker. */
const HEARD_IDS = 10_000;
/** After an outage, the time that callers get to report the calls they gave up during it. */
const GRACE_MS = 4 * RECONNECT_MS;

const channelOf = (queue: Queue): string => queue.toKey('superqueue:cancel');
const keyOf = (queue: Queue, id: string): string => `${channelOf(queue)}:${id}`;

export async function callOff(client: Redis, queue: Queue, id: string): Promise<void> {
  await Promise.all([
    client.set(keyOf(queue, id), '', 'EX', KEY_SECONDS),
    client.publish(channelOf(queue), id),
    queue.remove(id),
  ]);
}

export class Cancellations {
  private readonly heard = new Set<string>();
  /** Unset while not subscribed. */
  private subscribedAt: number | undefined = undefined;
  private hadOutage = false;
  private readonly createdAt = Date.now();

  /** `running` lists the ids that this worker has, and `cancel` is told of those called off. */
  constructor(
    private readonly client: Redis,
    subscriber: Redis,
    private readonly queue: Queue,
    running: () => string[],
    cancel: (id: string) => void,
  ) {
    subscriber.on('message', (_, id: string) => {
      if (this.heard.add(id).size > HEARD_IDS) this.heard.delete(this.heard.keys().next().value!);
      cancel(id);
    });
    subscriber.on('close', () => {
      this.subscribedAt = undefined;
      this.hadOutage = true;
    });
    const catchUp = async (): Promise<void> => {
      await subscriber.subscribe(channelOf(queue));
      this.subscribedAt = now();
      for (const id of running()) if (await this.isMarked(id)) cancel(id);
    };
    subscriber.on('ready', () => void catchUp().catch(noop));
  }

  /** Whether a job that is about to run has been called off. Usually this asks Redis nothing. */
  async covers(id: string, sentAt: number, isRerun: boolean): Promise<boolean> {
    const grace = GRACE_MS - (now() - (this.subscribedAt ?? now()));
    // A job that is older than this worker may have been through an outage that it has not.
    if (grace > 0 && (this.hadOutage || sentAt < this.createdAt)) {
      await new Promise(resolve => setTimeout(resolve, grace));
    }
    return this.heard.has(id) || ((grace > 0 || isRerun) && this.isMarked(id));
  }

  private async isMarked(id: string): Promise<boolean> {
    return (await this.client.exists(keyOf(this.queue, id))) === 1;
  }
}
