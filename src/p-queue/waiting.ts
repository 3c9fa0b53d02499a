// Where jobs wait: in the engine's own kind of line, or in a `queueClass` that the user brings.

import {noSuchTask} from '../support/check.js';
import {leaveLine, PriorityLine} from '../support/priority-line.js';
import {noop} from '../support/promises.js';
import type {Job} from './job.js';
import {PriorityQueue} from './priority-queue.js';
import type {Queue, QueueAddOptions, RunFunction} from './types.js';

/** Resolves when the job has ended. */
type Run = (job: Job) => Promise<Job>;

export interface Waiting {
  readonly size: number;
  add(job: Job, options: QueueAddOptions | undefined): void;
  /** Takes out the next job, as a value for `start`. */
  take(): object | undefined;
  start(taken: object): unknown;
  remove(job: Job): void;
  /** Empties it and returns what it held. */
  clear(): Job[];
  setPriority(id: string, priority: number): void;
  sizeBy(options: QueueAddOptions): number;
}

/** Behaves as `PriorityQueue` does, without an options object and a function for every job. */
export class DefaultWaiting implements Waiting {
  private readonly line = new PriorityLine<Job>();

  constructor(readonly start: Run) {}

  get size(): number {
    return this.line.size;
  }

  add(job: Job): void {
    this.line.push(job, job.priority);
  }

  take(): Job | undefined {
    return this.line.shift();
  }

  remove(job: Job): void {
    leaveLine(job);
  }

  clear(): Job[] {
    const jobs = this.line.toArray();
    jobs.forEach(leaveLine);
    return jobs;
  }

  setPriority(id: string, priority: number): void {
    const job = this.line.find(each => each.id === id);
    if (job === undefined) throw noSuchTask(id);
    this.line.remove(job);
    this.line.push(job, priority);
  }

  sizeBy({priority}: QueueAddOptions): number {
    return this.line.toArray().filter(job => -job.lane!.rank === priority).length;
  }
}

export class CustomWaiting implements Waiting {
  private queue: Queue<RunFunction, QueueAddOptions>;
  /** What is in the queue, since it cannot be asked. */
  private readonly runs = new Map<Job, RunFunction>();

  constructor(
    private readonly queueClass: new () => Queue<RunFunction, QueueAddOptions>,
    private readonly run: Run,
  ) {
    this.queue = new queueClass();
  }

  get size(): number {
    return this.queue.size;
  }

  add(job: Job, options: QueueAddOptions | undefined): void {
    const run = (): Promise<unknown> => {
      this.runs.delete(job);
      const ended = this.run(job);
      // A queue that wraps `run` may hide its result from the engine, which would deliver sooner.
      void ended.then(noop).then(() => job.deliver());
      return ended;
    };
    this.queue.enqueue(run, {timeout: job.timeout, ...options, id: job.id});
    this.runs.set(job, run);
  }

  take(): RunFunction | undefined {
    return this.queue.dequeue() ?? undefined;
  }

  start(run: RunFunction): unknown {
    return run();
  }

  remove(job: Job): void {
    // Ids need not be unique, so a queue that can be is told exactly which job to drop.
    if (this.queue instanceof PriorityQueue) this.queue.remove(this.runs.get(job)!);
    else this.queue.remove?.(job.id);
    this.runs.delete(job);
  }

  clear(): Job[] {
    const jobs = [...this.runs.keys()];
    this.runs.clear();
    this.queue = new this.queueClass();
    return jobs;
  }

  setPriority(id: string, priority: number): void {
    this.queue.setPriority!(id, priority);
  }

  sizeBy(options: QueueAddOptions): number {
    return this.queue.filter!(options).length;
  }
}
