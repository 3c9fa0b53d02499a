import type {Job, JobJson} from 'bullmq';
import {setTimeout as sleep} from 'node:timers/promises';
import {RECONNECT_MS} from '../redis/connection.js';
import {Worker} from './bullmq.js';

interface Closable {
  close(force: boolean): Promise<void>;
}

export class TolerantWorker extends Worker {
  /**
   * BullMQ parses a job's data after taking the job, and if that throws the job is neither run nor
   * failed. Here it arrives without data instead, and so fails like any damaged envelope.
   */
  protected override createJob(json: JobJson, jobId: string): Job {
    try {
      return super.createJob(json, jobId);
    } catch {
      return super.createJob({...json, data: '{}'}, jobId);
    }
  }

  /** For after `close`, which waits for Redis for ever and cannot be told to stop waiting. */
  async stopNow(): Promise<void> {
    // BullMQ 6 has the first, and 5 the other two.
    const {backend, blockingConnection, connection} = this as unknown as Record<
      string,
      Closable | undefined
    >;
    const parts = backend ? [backend] : [blockingConnection, connection];
    await Promise.all([
      this.pause(true),
      this.lockManager.close(),
      ...parts.map(part => part?.close(true)),
    ]);
  }

  /** When Redis refuses, BullMQ either asks again without a pause or goes to sleep for seconds. */
  protected override async moveToActive(...args: [token: string, name?: string]): Promise<Job> {
    for (;;) {
      try {
        return await super.moveToActive(...args);
      } catch (error) {
        if (this.closing) throw error;
        this.emit('error', error as Error);
      }
      await sleep(RECONNECT_MS);
    }
  }
}
