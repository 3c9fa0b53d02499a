// A caller's own stream of replies, so that it reads nobody else's and Redis keeps none for longer.
// Invariant: a reply is deleted only after it has been handed on, so a broken connection loses none.

import {setTimeout as sleep} from 'node:timers/promises';
import {connect, reconnect, RECONNECT_MS} from '../redis/connection.js';
import type {Client, Place} from '../redis/place.js';

export const inboxKey = (place: Place, caller: string): string =>
  place.key(`superqueue:inbox:${caller}`);
/** It exists while the caller does. */
export const aliveKey = (place: Place, caller: string): string =>
  place.key(`superqueue:alive:${caller}`);

type Entry = [entryId: string, fields: [jobId: string, reply: string]];

/** Of one read: replies may be a megabyte each. */
const MOST_REPLIES = 100;
const BLOCK_MS = 2000;

export class Inbox {
  private readonly client: Client;
  private closed = false;

  constructor(
    place: Place,
    readonly key: string,
    private readonly onReply: (jobId: string, reply: string) => void,
    private readonly onTrouble: (error: unknown) => void,
  ) {
    this.client = connect(place, 'fail').on('error', onTrouble);
    void this.keepReading();
  }

  /** Takes all that is there now, on another connection. */
  async drain(client: Client): Promise<void> {
    await this.take(client, (await client.xrange(this.key, '-', '+')) as Entry[]);
  }

  reconnect(): void {
    reconnect(this.client);
  }

  close(): void {
    this.closed = true;
    this.client.disconnect();
  }

  private async keepReading(): Promise<void> {
    const {client} = this;
    while (!this.closed) {
      if (client.status !== 'ready') await new Promise(resolve => client.once('ready', resolve));
      await this.read().catch(error => this.closed || this.onTrouble(error));
      await sleep(RECONNECT_MS, undefined, {ref: false});
    }
  }

  private async read(): Promise<never> {
    const {client, key} = this;
    for (let taken: Promise<unknown> | undefined; ;) {
      // Sent behind the deletion, without waiting for that.
      const reading = client.xread('COUNT', MOST_REPLIES, 'BLOCK', BLOCK_MS, 'STREAMS', key, '0');
      const [, streams] = await Promise.all([taken, reading]);
      taken = this.take(client, (streams?.[0]?.[1] ?? []) as Entry[]);
    }
  }

  private take(client: Client, entries: Entry[]): Promise<unknown> | undefined {
    for (const [, [jobId, reply]] of entries) this.onReply(jobId, reply);
    return entries.length > 0 ? client.xdel(this.key, ...entries.map(([id]) => id)) : undefined;
  }
}
