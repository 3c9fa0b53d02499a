// The mechanism that every operator is built on. It owns backpressure, failure and cancellation.
// A stage only moves forward: open, halted (takes no more values), finished (outputs ended).

import type {Feeder, Recorder} from '../../scheduler/index.js';
import type {AsyncContext} from '../../host/async-context.js';
import {END, PENDING, type SourceReader} from '../../host/source-reader.js';
import {defer, type Deferred, markHandled} from '../../support/promises.js';
import type {AbortLink} from './abort-link.js';
import {Channel} from './channel.js';
import {Failure} from './failure.js';
import {type Runnable, RunQueue} from './run-queue.js';
import {failureUpstream, type Stoppable, stopUpstream} from './shutdown.js';

/** A channel between stages. */
export type StageChannel<T> = Channel<T, Stage>;

/** What an operator adds to its stage: how values move and, if it holds anything, how it lets go. */
export interface StageLogic {
  /** Moves as many values as the stage allows. What it throws fails the stage. */
  work(): void;
  /** There is nothing more to take. */
  readonly exhausted: boolean;
  /** It has work in hand that must end before its outputs do. */
  readonly busy: boolean;
  /** Something has changed, at this input if one is given. Called before the step. Must not call user code. */
  woken?(input: object | undefined): void;
  /** It reads an array, and `supply` fills its output from that whether or not it is its turn. */
  readonly isInMemory?: boolean;
  supply?(): void;
  /** On halting: aborts callbacks, closes sources. */
  release?(cause: unknown): void;
  /** On `stop()`: it is to start nothing more. Returns the pipelines that it reads as sources. */
  windDown?(): StageChannel<unknown>[];
  /** Its callbacks are tasks. */
  readonly isScheduled?: boolean;
  /** Its own, or for a source those of the queue that it reads. */
  recorders?(): Recorder[];
  /** Just before the outputs end, however that came about. */
  flush?(): void;
  /** The input's `concurrency(n)` was called. */
  setConcurrency?(concurrency: number): void;
  /** For `snapshot()`: what the stage cannot tell by itself. */
  activity?(): Activity;
}

export interface Activity {
  running?: number;
  /** For a final reader: the values it is done with, if fewer than it has taken. */
  completed?: number;
  /** It is at work even if its input is empty. */
  occupied?: boolean;
  paused?: boolean;
  blocked?: boolean;
  needsLookahead?: boolean;
  replayed?: number | undefined;
  /** Of a stage whose callbacks are tasks. */
  feeder?: Feeder<unknown>;
}

/** A queue's method for its channel. */
export const CHANNEL: unique symbol = Symbol('channel');

export const channelOf = (value: unknown): StageChannel<unknown> | undefined =>
  (value as {[CHANNEL]?(): StageChannel<unknown>} | null | undefined)?.[CHANNEL]?.();

/** The stages that lead to a channel. */
export function stagesBefore(channel: StageChannel<unknown>): Stage[] {
  const stages = new Set(channel.writer && [channel.writer]);
  for (const {inputs} of stages) for (const {writer} of inputs) if (writer) stages.add(writer);
  return [...stages];
}

export const recordersBefore = (channel: StageChannel<unknown>): Recorder[] =>
  stagesBefore(channel).flatMap(({operator}) => operator.recorders?.() ?? []);

const always = (): boolean => true;

export class Stage<In = unknown> implements Runnable, Stoppable {
  /** The run queue's own. */
  awake = false;
  nextAwake: Runnable | undefined = undefined;

  isOpen = true;
  isWindingDown = false;
  private asked = 0;
  isFinished = false;
  /** What its outputs will end with. */
  failure: Failure | undefined = undefined;
  received = 0;
  /** Values whose callback failed, or 1 for a source that did. */
  failedCount = 0;

  runQueue: RunQueue;
  readonly abortLinks: readonly AbortLink[];
  readonly outputs: readonly StageChannel<unknown>[];
  /** The first input; a source has none. */
  readonly input: StageChannel<In>;
  /** Set by operators that call user code: the async context of the call that built the stage. */
  asyncContext: AsyncContext | undefined = undefined;
  private completion: {deferred: Deferred<unknown>; result: () => unknown} | undefined = undefined;

  constructor(
    readonly operator: StageLogic,
    readonly name: string,
    readonly inputs: readonly StageChannel<In>[],
    outputCount: number,
  ) {
    if (
      inputs.some(input => input.reader) ||
      (inputs.length > 1 && new Set(inputs).size < inputs.length)
    ) {
      throw new TypeError('The queue is already piped: it has one reader. Use clone() for more.');
    }
    this.input = inputs[0]!;
    this.runQueue = RunQueue.shared(this, inputs);
    this.abortLinks =
      inputs.length === 1
        ? this.input.abortLinks
        : [...new Set(inputs.flatMap(input => input.abortLinks))];
    const outputs: StageChannel<unknown>[] = (this.outputs = []);
    while (outputs.length < outputCount)
      outputs.push(new Channel<unknown, Stage>(this, this.abortLinks));
    for (const link of this.abortLinks) link.check();
    for (const link of this.abortLinks) link.hold();
    for (const input of inputs) input.attachReader(this);
    this.runQueue.add(this); // Not by `wake`, since its operator's fields are yet to be set.
  }

  /** Asks for a step. It never runs inside this call. */
  wake(input?: object): void {
    this.operator.woken?.(input);
    if (this.awake) this.runQueue.slice.renew();
    else if (!this.isFinished) this.runQueue.add(this);
  }

  /** Has the operator move values. To be called in `asyncContext`. */
  work(): void {
    if (!this.isOpen) return;
    try {
      this.operator.work();
    } catch (error) {
      this.failedCount++;
      this.fail(error);
    }
    if (this.runQueue.slice.spent) this.wake();
  }

  step(): void {
    const {operator} = this;
    if (this.asyncContext === undefined) this.work();
    else this.asyncContext.runInAsyncScope(this.work, this);
    if ((!this.isOpen || operator.exhausted) && !operator.busy && !this.isFinished) this.finish();
  }

  /** Takes no more values and lets go of what it holds. Leaves its inputs to the caller. */
  halt(cause: unknown, failure?: Failure): void {
    if (this.isFinished) return;
    this.failure ??= failure;
    if (!this.isOpen) return;
    this.isOpen = false;
    this.operator.release?.(cause);
    this.wake();
  }

  windDown(): StageChannel<unknown>[] {
    this.isWindingDown = true;
    this.wake();
    return (this.isOpen && this.operator.windDown?.()) || [];
  }

  /** It begins with the output that said no last time, so asking once for each of n branches costs n in all. */
  everyOutput(holds: (output: StageChannel<unknown>) => boolean): boolean {
    const {outputs} = this;
    for (let n = outputs.length; n > 0; n--, this.asked = (this.asked + 1) % outputs.length)
      if (!holds(outputs[this.asked]!)) return false;
    return true;
  }

  /** For a final reader: resolves to `result()` when the stage finishes, or rejects with its error. */
  promise<R>(result: () => R): Promise<R> {
    const deferred = defer<unknown>();
    this.completion = {deferred, result};
    return deferred.promise as Promise<R>;
  }

  /** Whether to produce another value now. If not, the stage is woken when that changes. */
  mayProceed(): boolean {
    return !this.runQueue.slice.spent && this.hasRoom();
  }

  hasRoom(): boolean {
    if (!this.isOpen) return false;
    const {outputs} = this;
    for (let i = 0; i < outputs.length; i++) if (outputs[i]!.holdsBack()) return false;
    return true;
  }

  take(input = this.input): In {
    this.received++;
    this.runQueue.slice.tick();
    return input.take();
  }

  /** Moves a source's values to the output while it may. Returns whether the source has ended. */
  readSource(reader: SourceReader<unknown>, wanted: () => boolean = always): boolean {
    const output = this.outputs[0]!;
    while (wanted() && this.mayProceed()) {
      const value = reader.pull();
      if (value === PENDING || value === END) return value === END;
      output.put(value);
      // Reading an array takes no time to speak of, so a run of its items needs no checks between.
      if (reader.hasItem) this.fillFrom(reader);
      this.runQueue.slice.tick();
    }
    return false;
  }

  fillFrom(reader: SourceReader<unknown>): void {
    const output = this.outputs[0]!;
    for (let room = output.room; room > 0 && reader.hasItem; room--) output.put(reader.nextItem());
  }

  fail(error: unknown): void {
    if (this.isOpen) this.close(error, failureUpstream(this.inputs) ?? new Failure(error));
  }

  /** A callback has failed. After `stop()` that does not keep the others from finishing. */
  failOne(error: unknown): void {
    if (!this.isWindingDown) this.fail(error);
    else if (this.isOpen) this.failure ??= failureUpstream(this.inputs) ?? new Failure(error);
  }

  /** Halts this stage and what is upstream. */
  close(cause?: unknown, failure?: Failure): void {
    this.halt(cause, failure);
    stopUpstream(this.inputs, cause);
  }

  private finish(): void {
    if (this.isOpen) this.failure ??= this.inputs.find(input => input.failure)?.failure;
    const {failure, completion} = this;
    this.isOpen = false;
    this.isFinished = true;
    this.operator.flush?.();
    for (const output of this.outputs) output.end(failure);
    if (completion && failure) {
      if (failure.requested) markHandled(completion.deferred.promise);
      completion.deferred.reject(failure.report());
    } else {
      completion?.deferred.resolve(completion.result());
    }
    this.completion = undefined;
    for (const input of this.inputs) input.failure?.leave(input);
    failure?.review();
    for (const link of this.abortLinks) link.release();
  }
}
