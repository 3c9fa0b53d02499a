// Lets the engine run jobs that wait outside it, in a queue that it cannot look into.
// Invariant: while that queue holds a job, one blank task (a ticket) waits in the engine. When the
// engine starts the ticket, the next job is taken out and runs in its slot.

import {Engine} from '../scheduler/engine.js';
import {throwLater} from '../scheduler/promises.js';
import {plain} from '../scheduler/scope.js';
import {type Client, type Outcome, createTask, type Task} from '../scheduler/task.js';
import type {Window} from './fixed-window.js';
import type {Waiting} from './waiting.js';

export interface Hooks {
  readonly started: () => void;
  /** Gets what the job's function resolved to. */
  readonly ended: (result: unknown) => void;
}

export class Tickets implements Client {
  running = 0;
  readonly limit = Infinity;
  readonly engine = new Engine();
  private ticket: Task | undefined = undefined;
  window: Window | undefined = undefined;
  private jobEnded = false;
  private result: unknown = undefined;
  private starts = 0;
  private offering = false;

  constructor(
    private readonly waiting: Waiting,
    private readonly hooks: Hooks,
  ) {}

  limitRate(window: Window): void {
    this.engine.ensureThrottle().meter = this.window = window;
  }

  /** Offers the engine the next job. Returns whether one started. */
  offer(): boolean {
    const {engine, starts} = this;
    this.issue();
    // p-queue's windows keep time even while every slot is taken.
    if (!engine.paused) this.window?.blockedUntil(1);
    this.offering = true;
    engine.startOne();
    this.offering = false;
    if (this.starts === starts) return false;
    this.hooks.started();
    return true;
  }

  /** No job waits. */
  withdraw(): void {
    const {ticket} = this;
    this.ticket = undefined;
    this.window?.rest(this.running === 0);
    if (ticket !== undefined) this.engine.drop(ticket, 'aborted', undefined);
  }

  run(ticket: Task): unknown {
    const {offering} = this;
    this.offering = false;
    this.ticket = undefined;
    const job = this.dequeue();
    if (job === undefined) {
      this.window?.refund();
      return this.engine.drop(ticket, 'aborted', undefined);
    }
    this.starts++;
    if (this.waiting.size > 0) this.issue();
    const done = this.waiting.start(job);
    // The engine starts a ticket unasked after it has let the event loop turn.
    if (!offering) this.hooks.started();
    return done;
  }

  /** Jobs report their own errors, so only a `queueClass` that wraps them can make one fail. */
  settled(_ticket: Task, outcome: Outcome, value: unknown): void {
    this.jobEnded = outcome !== 'aborted';
    this.result = value;
    if (outcome === 'failed') throwLater(value);
  }

  refill(): void {
    const {result} = this;
    this.result = undefined;
    if (this.jobEnded) this.hooks.ended(result);
  }

  private issue(): void {
    if (this.ticket !== undefined) return;
    this.ticket = createTask(this, undefined, undefined, 0, undefined);
    this.ticket.scope = plain; // Each job brings its own.
    this.engine.queue(this.ticket);
  }

  private dequeue(): object | undefined {
    try {
      return this.waiting.take();
    } catch (error) {
      return void throwLater(error);
    }
  }
}
