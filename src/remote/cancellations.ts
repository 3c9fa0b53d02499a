// Calling off a job that a worker already has. BullMQ can only remove a waiting one, so the caller
// publishes the id, and also leaves an expiring key for workers that cannot have heard it.

import {setTimeout as sleep} from 'node:timers/promises';
import {now} from '../host/clock.js';
import {RECONNECT_MS} from '../redis/connection.js';
import type {Client, Place} from '../redis/place.js';
import {watchSubscriber} from '../redis/watchdog.js';
import {noop} from '../support/promises.js';

/** An id is remembered in case its job is on its way to this worker. */
const HEARD_IDS = 10_000;
/** After an outage, the time that callers get to report the calls they gave up during it. */
const GRACE_MS = 4 * RECONNECT_MS;

export const cancelChannel = (place: Place): string => place.key('superqueue:cancel');
export const cancelKey = (place: Place, id: string): string => `${cancelChannel(place)}:${id}`;

export class Cancellations {
  private readonly heard = new Set<string>();
  /** Unset while not subscribed. */
  private subscribedAt: number | undefined = undefined;
  private hadOutage = false;
  private readonly createdAt = Date.now();

  /** `running` lists the ids that this worker has, and `cancel` is told of those called off. */
  constructor(
    private readonly client: Client,
    private readonly subscriber: Client,
    private readonly place: Place,
    private readonly running: () => string[],
    private readonly cancel: (id: string) => void,
  ) {
    subscriber.on('message', (_, id: string) => {
      if (this.heard.add(id).size > HEARD_IDS) this.heard.delete(this.heard.keys().next().value!);
      cancel(id);
    });
    subscriber.on('close', () => {
      this.hadOutage ||= this.subscribedAt !== undefined;
      this.subscribedAt = undefined;
    });
  }

  get isSubscribed(): boolean {
    return this.subscribedAt !== undefined;
  }

  /** To be called at the start, and after an outage. */
  async subscribe(): Promise<void> {
    if (this.isSubscribed) return;
    await this.subscriber.subscribe(cancelChannel(this.place));
    this.subscribedAt = now();
    for (const id of this.running()) if (await this.isMarked(id)) this.cancel(id);
  }

  /** A subscriber sends nothing by itself, so it would never notice that its connection has gone silent. */
  keepAlive(): void {
    watchSubscriber(this.subscriber);
    if (this.isSubscribed) this.subscriber.subscribe(cancelChannel(this.place)).catch(noop);
  }

  /** Whether a job that is about to run has been called off. Usually this asks Redis nothing. */
  async covers(id: string, sentAt: number, isRerun: boolean): Promise<boolean> {
    const grace = GRACE_MS - (now() - (this.subscribedAt ?? now()));
    // A job that is older than this worker may have been through an outage that it has not.
    if (grace > 0 && (this.hadOutage || sentAt < this.createdAt)) {
      await sleep(grace);
    }
    return this.heard.has(id) || ((grace > 0 || isRerun) && this.isMarked(id));
  }

  private async isMarked(id: string): Promise<boolean> {
    return (await this.client.exists(cancelKey(this.place, id))) === 1;
  }
}
