// Lets the engine run jobs that wait outside it, in a queue that it cannot look into.
// Invariant: while that queue holds a job, one placeholder task waits in the engine. When the
// engine starts the placeholder, the next job is taken out and runs in its slot.

import {noContext} from '../host/async-context.js';
import {throwLater} from '../host/event-loop.js';
import {
  type Client,
  createTask,
  Engine,
  Limiter,
  type Outcome,
  type Task,
} from '../scheduler/index.js';
import type {Window} from './fixed-window.js';
import type {Waiting} from './waiting.js';

export interface Hooks {
  readonly started: () => void;
  /** Gets what the job's function resolved to. */
  readonly ended: (result: unknown) => void;
}

export class Dispatcher implements Client {
  running = 0;
  readonly limit = Infinity;
  readonly engine = new Engine(Limiter);
  private placeholder: Task | undefined = undefined;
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
    this.engine.addLimit(() => (this.window = window));
  }

  /** Offers the engine the next job. Returns whether one started. */
  offer(): boolean {
    const {engine, starts} = this;
    this.issue();
    engine.renewCallbacks();
    // p-queue's windows keep time even while every slot is taken.
    if (!engine.isPaused) this.window?.blockedUntil();
    this.offering = true;
    engine.startOne();
    this.offering = false;
    if (this.starts === starts) return false;
    this.hooks.started();
    return true;
  }

  /** No job waits. */
  withdraw(): void {
    const {placeholder} = this;
    this.placeholder = undefined;
    this.window?.drained(this.running === 0);
    if (placeholder !== undefined) this.engine.drop(placeholder, 'aborted', undefined);
  }

  run(placeholder: Task): unknown {
    const {offering} = this;
    this.offering = false;
    this.placeholder = undefined;
    const job = this.dequeue();
    if (job === undefined) {
      this.window?.refund();
      return this.engine.drop(placeholder, 'aborted', undefined);
    }
    this.starts++;
    if (this.waiting.size > 0) this.issue();
    const done = this.waiting.start(job);
    // The engine starts a placeholder unasked after it has let the event loop turn.
    if (!offering) this.hooks.started();
    return done;
  }

  /** Jobs report their own errors, so only a `queueClass` that wraps them can make one fail. */
  settled(_placeholder: Task, outcome: Outcome, value: unknown): void {
    this.jobEnded = outcome !== 'aborted';
    this.result = value;
    if (outcome === 'failed') throwLater(value);
  }

  feed(): void {
    const {result} = this;
    this.result = undefined;
    if (this.jobEnded) this.hooks.ended(result);
  }

  private issue(): void {
    if (this.placeholder !== undefined) return;
    this.placeholder = createTask(this, undefined, undefined, 0, undefined);
    this.placeholder.asyncContext = noContext; // Each job brings its own.
    this.engine.queue(this.placeholder);
  }

  private dequeue(): object | undefined {
    try {
      return this.waiting.take();
    } catch (error) {
      return void throwLater(error);
    }
  }
}
