import {type Job, type JobJson, Worker} from 'bullmq';

/**
 * BullMQ parses a job's data after taking the job, and if that throws the job is neither run nor
 * failed. Here it arrives without data instead, and so fails like any damaged envelope.
 */
export class TolerantWorker extends Worker {
  protected override createJob(json: JobJson, jobId: string): Job {
    try {
      return super.createJob(json, jobId);
    } catch {
      return super.createJob({...json, data: '{}'}, jobId);
    }
  }
}
