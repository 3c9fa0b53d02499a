// `batch`: gathers values until a size, a weight, a predicate or a deadline says the batch is complete.

import {captureContext} from '../../host/async-context.js';
import {wallClock} from '../../host/clock.js';
import {SingleTimer} from '../../host/single-timer.js';
import {
  checkAmount,
  checkDelay,
  checkFunction,
  checkLimit,
  checkOptions,
  checkPositive,
  checkVerdict,
  optional,
} from '../../support/check.js';
import {Operator} from '../core/operator.js';
import type {StageChannel} from '../core/stage.js';

/** Whether a batch of `size` values, the first of which came at `startTime`, is complete. */
export type BatchPredicate = (size: number, startTime: number) => boolean;

export interface BatchOptions<T = unknown> {
  /** What a value counts toward `maxWeight`. The two go together. */
  weight?: ((value: T) => number) | undefined;
  /** A batch closes before the value that would take it past this. A heavier value goes alone. */
  maxWeight?: number | undefined;
  /** Flush a partial batch when no value has come for this long. */
  idleMs?: number | undefined;
  /** Flush a partial batch this long after its first value, however steadily values come. */
  maxWaitMs?: number | undefined;
}

export class Batch<T> extends Operator<T> {
  private values: T[] = [];
  private weight = 0;
  private readonly weigh: BatchOptions<T>['weight'];
  private readonly maxWeight: number;
  private startTime = 0;
  private waitEnds = Infinity;
  private readonly idleMs: number;
  private readonly maxWaitMs: number;
  private readonly timer = new SingleTimer(() => this.flush());

  constructor(
    input: StageChannel<T>,
    private readonly limit: number | BatchPredicate,
    given: BatchOptions<T> | number = {},
  ) {
    if (typeof limit !== 'function') checkLimit('size', limit);
    const options = typeof given === 'number' ? {idleMs: given} : given;
    checkOptions(options, ['idleMs', 'maxWaitMs', 'weight', 'maxWeight']);
    const {weight, maxWeight} = options;
    if (weight !== undefined || maxWeight !== undefined) {
      checkFunction('weight', weight);
      checkPositive('maxWeight', maxWeight);
    }
    const idleMs = optional(checkDelay, 'idleMs', options.idleMs);
    const maxWaitMs = optional(checkDelay, 'maxWaitMs', options.maxWaitMs);
    super('batch', [input], 1);
    this.idleMs = idleMs ?? Infinity;
    this.maxWaitMs = maxWaitMs ?? Infinity;
    this.weigh = weight;
    this.maxWeight = maxWeight ?? Infinity;
    if (typeof limit === 'function' || weight) this.stage.asyncContext = captureContext(true);
  }

  work(): void {
    const {stage} = this;
    const before = stage.received;
    while (stage.input.ready && stage.mayProceed()) {
      const value = stage.take();
      if (this.weigh !== undefined) this.makeRoom(value, this.weigh);
      if (this.values.push(value) === 1) this.begin();
      if (this.weight > this.maxWeight || this.isComplete()) this.flush();
    }
    if (stage.received > before && this.values.length > 0) this.setTimer();
  }

  flush(): void {
    this.timer.clear();
    if (this.values.length === 0) return;
    this.stage.outputs[0]!.put(this.values);
    this.values = [];
    this.weight = 0;
  }

  private makeRoom(value: T, weigh: (value: T) => number): void {
    const weight = checkAmount('weight()', weigh(value));
    if (this.weight + weight > this.maxWeight) this.flush();
    this.weight += weight;
  }

  private begin(): void {
    if (typeof this.limit === 'function') this.startTime = wallClock();
    if (this.maxWaitMs < Infinity) this.waitEnds = this.timer.now() + this.maxWaitMs;
  }

  private isComplete(): boolean {
    const {limit} = this;
    if (typeof limit === 'number') return this.values.length >= limit;
    return checkVerdict('predicate()', limit(this.values.length, this.startTime));
  }

  private setTimer(): void {
    if (this.idleMs === Infinity && this.maxWaitMs === Infinity) return;
    this.timer.set(Math.min(this.waitEnds, this.timer.now() + this.idleMs));
  }
}
