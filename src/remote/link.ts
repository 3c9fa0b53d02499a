// A caller's connections to one BullMQ queue.
// Invariant: a command is sent now or fails. None is kept for after an outage, by when its call may
// have been given up.

import {Queue} from './bullmq.js';
import {randomUUID} from 'node:crypto';
import {atMost, connect, reconnect, script} from '../redis/connection.js';
import type {Client, Place} from '../redis/place.js';
import {noop} from '../support/promises.js';
import {cancelChannel, cancelKey} from './cancellations.js';
import type {Envelope, Sender} from './envelope.js';
import {aliveKey, Inbox, inboxKey} from './inbox.js';
import {checkOwnership, JOB_NAME} from './ownership.js';

/** How a job has ended: `replied` in the inbox, or by BullMQ's means, as with released workers. */
export type Ending = 'replied' | 'completed' | 'failed';

export interface Listener {
  up(): void;
  /** `text` is the reply as JSON, or the reason of a failure. */
  ended(id: string, ending: Ending, text: string): void;
  trouble(error: unknown): void;
}

const CLOSE_MS = 1000;
const CANCEL_KEY_SECONDS = 3600;

/** The deletion lets the write through when Redis is full. A replica refuses it, which shows a failover. */
const look = script<[id: string, state: Ending | 'missing', text: string][]>(
  'look',
  `
local base, found = ARGV[1], {}
redis.call('DEL', KEYS[1])
if ARGV[2] ~= '0' then redis.call('SET', KEYS[1], '', 'PX', ARGV[2]) end
for i = 3, #ARGV do
  local id = ARGV[i]
  local job = redis.call('HMGET', base .. id, 'timestamp', 'finishedOn', 'returnvalue', 'failedReason')
  if not job[1] then table.insert(found, {id, 'missing', ''})
  elseif job[2] then table.insert(found, {id, job[3] and 'completed' or 'failed', job[3] or job[4] or ''}) end
end
return found`,
);

export class Link {
  private readonly id = randomUUID();
  private readonly client: Client;
  private readonly queue: Queue;
  private readonly inbox: Inbox;
  private calls = 0;
  private state: 'down' | 'opening' | 'up' | 'closed' = 'down';

  constructor(
    private readonly place: Place,
    private readonly orphanMs: number | undefined,
    private readonly listener: Listener,
  ) {
    const trouble = (error: unknown): void => listener.trouble(error);
    this.client = connect(place, 'fail');
    // Each of these would send a command before there is a connection, and fail for good.
    const eager = {skipVersionCheck: true, skipWaitingForReady: true, skipMetasUpdate: true};
    this.queue = new Queue(place.name, {
      connection: this.client,
      prefix: place.prefix,
      ...eager,
    }).on('error', noop);
    this.inbox = new Inbox(
      place,
      inboxKey(place, this.id),
      (id, text) => listener.ended(id, 'replied', text),
      trouble,
    );
    this.client.on('error', trouble).on('ready', () => void this.open());
    this.client.on('close', () => {
      if (this.state !== 'up') return;
      this.state = 'down';
      this.inbox.reconnect(); // It may be on a server that is no longer the primary.
    });
  }

  get isUp(): boolean {
    return this.state === 'up';
  }

  /** Not BullMQ's own ids, which start again at 1 if Redis loses its data. These sort by caller and age. */
  nextId(): string {
    return `${this.id}-${(this.calls++).toString(36).padStart(8, '0')}`;
  }

  /** Checks that calls can work, before any is sent. */
  async open(): Promise<void> {
    if (this.state !== 'down' || this.client.status !== 'ready') return;
    this.state = 'opening';
    try {
      await Promise.all([
        checkOwnership(this.client, this.place),
        // Calls off no job, to find out now if Redis would not let an abort through.
        this.client.publish(cancelChannel(this.place), ''),
      ]);
      await this.look([]);
      if (this.state !== 'opening') return;
      this.state = 'up';
      this.listener.up();
    } catch (error) {
      if (this.state === 'opening') this.state = 'down';
      this.listener.trouble(error);
    }
  }

  /** Sending an id twice adds one job. */
  async send(id: string, input: Envelope, priority: number): Promise<void> {
    const sender: Sender = {caller: this.id, orphanMs: this.orphanMs};
    await this.queue.add(JOB_NAME, {...input, ...sender}, {jobId: id, priority});
  }

  /** Reports and removes those of the jobs that have ended, and returns those that Redis does not have. Shows that the caller lives. */
  async look(ids: string[]): Promise<string[]> {
    const {client, place} = this;
    const alive = aliveKey(place, this.id);
    const found = await look(client, [alive], place.key(''), this.orphanMs ?? 0, ...ids);
    const missing: string[] = [];
    const ended: string[] = [];
    for (const [id, state, text] of found) {
      (state === 'missing' ? missing : ended).push(id);
      if (state !== 'missing') this.listener.ended(id, state, text);
    }
    // If this fails, the workers remove them later.
    if (ended.length > 0) this.forget(ended).catch(noop);
    // A job is removed once its reply is in the inbox.
    if (missing.length > 0) await this.inbox.drain(client);
    return missing;
  }

  async callOff(id: string): Promise<void> {
    await Promise.all([
      this.client.set(cancelKey(this.place, id), '', 'EX', CANCEL_KEY_SECONDS),
      this.client.publish(cancelChannel(this.place), id),
      this.queue.remove(id),
    ]);
  }

  /** Three commands for any number of finished jobs, where `queue.remove` is a script for each. */
  private async forget(ids: string[]): Promise<void> {
    const {client, place} = this;
    await Promise.all([
      client.zrem(place.key('completed'), ids),
      client.zrem(place.key('failed'), ids),
      client.unlink(ids.map(id => place.key(id))),
    ]);
  }

  reconnect(): void {
    reconnect(this.client);
  }

  async close(): Promise<void> {
    this.state = 'closed';
    this.inbox.close();
    const removed = this.client.unlink(this.inbox.key, aliveKey(this.place, this.id));
    await atMost(CLOSE_MS, Promise.allSettled([removed, this.queue.close()]));
    this.client.disconnect();
  }
}
