// The mechanism that every operator is built on. It owns backpressure, failure and cancellation.
// A stage only moves forward: open, halted (takes no more values), finished (outputs ended).

import {type Cursor, END, PENDING} from '../scheduler/cursor.js';
import {defer, type Deferred, markHandled} from '../scheduler/promises.js';
import type {Scope} from '../scheduler/scope.js';
import {Channel} from './channel.js';
import {Failure} from './failure.js';
import type {Operator} from './operator.js';
import {Pump} from './pump.js';
import {failureUpstream, stopUpstream} from './shutdown.js';
import type {Tether} from './tether.js';

const always = (): boolean => true;

export class Stage<In = unknown> {
  /** The pump's own. */
  awake = false;
  nextAwake: Stage | undefined = undefined;

  isOpen = true;
  isFinished = false;
  /** What its outputs will end with. */
  failure: Failure | undefined = undefined;
  received = 0;
  /** Values whose callback failed, or 1 for a source that did. */
  failedCount = 0;

  pump: Pump;
  readonly tethers: readonly Tether[];
  readonly outputs: readonly Channel<unknown>[];
  /** The first input; a source has none. */
  readonly input: Channel<In>;
  /** Set by operators that call user code: the async context of the call that built the stage. */
  scope: Scope | undefined = undefined;
  private completion: {deferred: Deferred<unknown>; value: unknown} | undefined = undefined;

  constructor(
    readonly operator: Operator<In>,
    readonly name: string,
    readonly inputs: readonly Channel<In>[],
    outputCount: number,
  ) {
    if (inputs.some(input => input.reader) || new Set(inputs).size < inputs.length) {
      throw new TypeError('The queue is already piped: it has one reader. Use clone() for more.');
    }
    this.input = inputs[0]!;
    this.pump = Pump.shared(this, inputs);
    this.tethers = [...new Set(inputs.flatMap(input => input.tethers))];
    this.outputs = Array.from({length: outputCount}, () => new Channel(this));
    for (const tether of this.tethers) tether.check();
    for (const tether of this.tethers) tether.hold();
    for (const input of inputs) {
      input.reader = this;
      input.failure?.review();
      input.writer?.wake();
    }
    this.wake();
  }

  /** Asks for a step. It never runs inside this call. */
  wake(): void {
    if (this.awake || this.isFinished) return;
    this.awake = true;
    this.pump.add(this);
  }

  step(): void {
    const {operator} = this;
    if (this.isOpen) {
      try {
        if (this.scope === undefined) operator.work();
        else this.scope.runInAsyncScope(operator.work, operator);
      } catch (error) {
        this.failedCount++;
        this.fail(error);
      }
      if (this.pump.slice.spent) this.wake();
    }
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

  /** For a final reader: resolves to `value` when the stage finishes, or rejects with its error. */
  promise<R>(value: R): Promise<R> {
    const deferred = defer<unknown>();
    this.completion = {deferred, value};
    return deferred.promise as Promise<R>;
  }

  /** Whether to produce another value now. If not, the stage is woken when that changes. */
  mayProceed(): boolean {
    if (!this.isOpen || this.pump.slice.spent) return false;
    const {outputs} = this;
    for (let i = 0; i < outputs.length; i++) if (outputs[i]!.holdsBack()) return false;
    return true;
  }

  take(input = this.input): In {
    this.received++;
    this.pump.slice.tick();
    return input.take();
  }

  /** Moves a source's values to the output while it may. Returns whether the source has ended. */
  pour(cursor: Cursor<unknown>, wanted: () => boolean = always): boolean {
    const output = this.outputs[0]!;
    while (wanted() && this.mayProceed()) {
      const value = cursor.pull();
      if (value === PENDING || value === END) return value === END;
      output.put(value);
      // Reading an array takes no time to speak of, so a run of its items needs no checks between.
      for (let room = output.room; room > 0 && cursor.hasItem; room--)
        output.put(cursor.nextItem());
      this.pump.slice.tick();
    }
    return false;
  }

  fail(error: unknown): void {
    if (this.isOpen) this.stop(error, failureUpstream(this.inputs) ?? new Failure(error));
  }

  /** Halts this stage and what is upstream. */
  stop(cause?: unknown, failure?: Failure): void {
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
      completion?.deferred.resolve(completion.value);
    }
    this.completion = undefined;
    for (const input of this.inputs) input.failure?.leave(input);
    failure?.review();
    for (const tether of this.tethers) tether.release();
  }
}
