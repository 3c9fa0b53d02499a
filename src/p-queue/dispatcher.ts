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
  /** The placeholder whose job is being called. */
  private starting: Task | undefined = undefined;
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
    const {engine} = this;
    const placeholder = this.issue();
    engine.renewCallbacks();
    // p-queue's windows keep time even while every slot is taken.
    if (!engine.isPaused) this.window?.blockedUntil();
    this.offering = true;
    engine.startOne();
    this.offering = false;
    if (placeholder.state !== 'running') return false;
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
    const {offering, starting} = this;
    this.offering = false;
    this.placeholder = undefined;
    this.starting = placeholder;
    const job = this.dequeue();
    if (job === undefined) this.decline();
    else if (this.waiting.size > 0) this.issue();
    const done = job && this.waiting.start(job);
    this.starting = starting;
    // The engine starts a placeholder unasked after it has let the event loop turn.
    if (!offering && placeholder.state === 'running') this.hooks.started();
    return done;
  }

  /** Gives back the slot and the start that the engine is granting. */
  decline(): void {
    this.window?.refund();
    if (this.starting) this.engine.drop(this.starting, 'aborted', undefined);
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

  private issue(): Task {
    if (this.placeholder !== undefined) return this.placeholder;
    this.placeholder = createTask(this, undefined, undefined, 0, undefined);
    this.placeholder.asyncContext = noContext; // Each job brings its own.
    this.engine.queue(this.placeholder);
    return this.placeholder;
  }

  private dequeue(): ReturnType<Waiting['take']> {
    try {
      return this.waiting.take();
    } catch (error) {
      return void throwLater(error);
    }
  }
}
