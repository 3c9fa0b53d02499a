import {type Job, type JobJson, Worker} from 'bullmq';
import {setTimeout as sleep} from 'node:timers/promises';
import {RECONNECT_MS} from '../redis/connection.js';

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
    await Promise.all([this.pause(true), this.lockManager.close(), this.backend.close(true)]);
  }

  /** When Redis refuses, BullMQ either asks again without a pause or goes to sleep for seconds. */
  protected override async moveToActive(token: string, name?: string): Promise<Job> {
    for (;;) {
      try {
        return await super.moveToActive(token, name);
      } catch (error) {
        if (this.closing) throw error;
        this.emit('error', error as Error);
      }
      await sleep(RECONNECT_MS);
    }
  }
}
