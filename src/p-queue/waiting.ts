// Where jobs wait: in a `queueClass` if there is one, and otherwise in the engine's own kind of line,
// which saves an options object and a function for every job. A job is in one of them at most.

import {noSuchTask} from '../support/check.js';
import {leaveLine, PriorityLine} from '../support/priority-line.js';
import {noop} from '../support/promises.js';
import type {Job} from './job.js';
import {PriorityQueue} from './priority-queue.js';
import type {Queue, QueueAddOptions, RunFunction} from './types.js';

export type QueueClass = new () => Queue<RunFunction, QueueAddOptions>;

export class Waiting {
  private readonly line = new PriorityLine<Job>();
  private queue: InstanceType<QueueClass> | undefined;
  /** What is in `queue`, since it cannot be asked. */
  private readonly runs = new Map<Job, RunFunction>();

  /** `run` resolves when the job has ended. */
  constructor(
    private readonly queueClass: QueueClass | undefined,
    private readonly run: (job: Job) => Promise<Job>,
  ) {
    this.queue = queueClass && new queueClass();
  }

  get size(): number {
    return this.queue ? this.queue.size : this.line.size;
  }

  add(job: Job, options: QueueAddOptions | undefined): void {
    if (this.queue) this.enqueue(job, {timeout: job.timeout, ...options, id: job.id});
    else this.line.push(job, job.priority);
  }

  /** Takes out the next job, as a value for `start`. */
  take(): Job | RunFunction | undefined {
    return this.queue ? (this.queue.dequeue() ?? undefined) : this.line.shift();
  }

  start(taken: Job | RunFunction): unknown {
    return this.queue ? (taken as RunFunction)() : this.run(taken as Job);
  }

  remove(job: Job): void {
    // Ids need not be unique, so a queue that can be is told exactly which job to drop.
    if (this.queue instanceof PriorityQueue) this.queue.remove(this.runs.get(job)!);
    else this.queue?.remove?.(job.id);
    this.runs.delete(job);
    leaveLine(job);
  }

  /** Empties it and returns what it held. */
  clear(): Job[] {
    const jobs = [...this.line.toArray(), ...this.runs.keys()];
    jobs.forEach(leaveLine);
    this.runs.clear();
    this.queue &&= new this.queueClass!();
    return jobs;
  }

  find(id: string): Job {
    for (const job of this.runs.keys()) if (job.id === id) return job;
    const job = this.line.find(each => each.id === id);
    if (job === undefined) throw noSuchTask(id);
    return job;
  }

  setPriority(id: string, priority: number): void {
    if (this.queue) return this.queue.setPriority!(id, priority);
    const job = this.find(id);
    this.line.remove(job);
    this.line.push(job, priority);
  }

  sizeBy(options: QueueAddOptions): number {
    if (this.queue) return this.queue.filter!(options).length;
    return this.line.toArray().filter(job => -job.lane!.rank === options.priority).length;
  }

  private enqueue(job: Job, options: QueueAddOptions): void {
    const run = (): Promise<unknown> => {
      this.runs.delete(job);
      const ended = this.run(job);
      // A queue that wraps `run` may hide its result from the engine, which would deliver sooner.
      void ended.then(noop).then(() => job.deliver());
      return ended;
    };
    this.queue!.enqueue(run, options);
    this.runs.set(job, run);
  }
}
