// The operators whose callbacks run as scheduler tasks: `upipe`, `usplit`, `consume` and, with an
// order added, `opipe`. The engine takes a value only while the outputs have room and its result is
// passed on the moment it exists, so a stage never holds a slot while it waits for its reader.

import {PENDING} from '../../host/source-reader.js';
import {turnMeter} from '../../host/turn-meter.js';
import {
  type AttemptContext,
  Feeder,
  type FeederOwner,
  type Key,
  readWork,
  type Recorder,
  type Thrown,
  toOptions,
  WORK_OPTIONS,
  type WorkOptions,
} from '../../scheduler/index.js';
import {isThenable} from '../../support/promises.js';
import {checkFunction, optional} from '../../support/check.js';
import type {Onlooker} from '../core/channel.js';
import {Operator} from '../core/operator.js';
import {type Activity, recordersBefore, type StageChannel} from '../core/stage.js';
import {branch, checkBranch, type Route} from './route.js';

export interface StageOptions<T> extends WorkOptions<T> {
  /** Gets a value whose retries are used up. The stage skips that value and goes on, unless this throws. */
  onError?: ((error: Thrown, value: T) => unknown) | undefined;
}

export const STAGE_OPTIONS = [...WORK_OPTIONS, 'onError'];
const DEFAULT_CONCURRENCY = 8;
/** A pipeline that is busy and brings nothing must not hold up the whole scheduler. */
const MOST_VAIN_TURNS = 4;

export class Scheduled<T> extends Operator<T> implements FeederOwner<T>, Onlooker {
  readonly isScheduled = true;
  protected readonly feeder: Feeder<T>;
  private readonly onError: StageOptions<T>['onError'];
  private readonly isShared: boolean;
  private completed = 0;
  /** With a key: the values that its input knows to have left. */
  private taken = 0;
  /** Calls of `onError` in progress. */
  private handling = 0;
  /** When it last had the scheduler wait: how many values had gone in and out, and in which turn. */
  private moved = 0;
  private turn = -1;
  private vainTurns = 0;

  constructor(
    name: string,
    input: StageChannel<T>,
    outputCount: number,
    private readonly route: Route,
    private readonly fn: (value: T, context: AttemptContext) => unknown,
    given: StageOptions<T> | number | undefined,
    known = STAGE_OPTIONS,
  ) {
    checkFunction('callback', fn);
    const options = toOptions(given);
    const work = readWork(options, known);
    const onError = optional(checkFunction, 'onError', options.onError);
    work.recorder?.checkAfter(recordersBefore(input));
    super((work.name ??= name), [input], outputCount);
    input.concurrency = work.concurrency ??= input.concurrency;
    this.onError = onError;
    this.isShared = options.scheduler !== undefined;
    this.feeder = new Feeder(this, work, DEFAULT_CONCURRENCY);
    if (work.key) input.onlooker = this;
  }

  get lookedAt(): number {
    return this.feeder.lookahead?.size ?? 0;
  }

  get spare(): number {
    return this.feeder.spare;
  }

  get isPaused(): boolean {
    return this.stage.input.paused;
  }

  /** Not if taking it would wake the stage before, which may have a better right to the slot. */
  get hasValue(): boolean {
    const {ready, holding, values, capacity} = this.stage.input;
    return ready && !(holding && values.length - 1 <= capacity / 2);
  }

  recall(): void {
    this.feeder.recall();
  }

  /** Only a queue that is fed directly keeps values once its reader has stopped. */
  giveBack(value: T, _index: number, _id: Key | undefined): void {
    const {input} = this.stage;
    this.stage.received--;
    if (input.writer === undefined) input.values.unshift(value);
  }

  activity(): Activity {
    const {feeder, completed, busy} = this;
    const {input} = this.stage;
    const isInMemory = input.ended || input.writer?.operator.isInMemory;
    const needsLookahead =
      Boolean(feeder.lookahead?.size) &&
      feeder.hasRoom &&
      (input.ready || (input.full && !isInMemory && !this.isPaused)) &&
      this.mayStart() &&
      feeder.engine.hasIdleSlot();
    return {
      running: feeder.running,
      completed,
      occupied: busy,
      paused: feeder.engine.isPaused,
      needsLookahead,
      feeder: feeder as Feeder<unknown>,
      replayed: feeder.work.recorder?.replayed,
    };
  }

  setConcurrency(concurrency: number): void {
    this.feeder.setConcurrency(concurrency);
    this.stage.wake();
  }

  call(value: T, _index: number, context: AttemptContext): unknown {
    const {fn} = this;
    return fn(value, context);
  }

  keep(result: unknown): unknown {
    if (this.route === branch) checkBranch(result);
    return this.stage.outputs.length > 0 ? result : undefined;
  }

  succeeded(result: unknown, index: number, _value: T): void {
    this.completed++;
    this.deliver(result, index);
  }

  failed(error: unknown, index: number, value: T, fatal: boolean): void {
    this.stage.failedCount++;
    if (fatal || this.onError === undefined) return this.stage.failOne(error);
    this.handling++;
    void this.skip(error, index, value);
  }

  /** A slow `onError` holds the stage back. */
  mayStart(): boolean {
    const {handling, feeder} = this;
    return this.stage.hasRoom() && (handling === 0 || feeder.open + handling < feeder.limit);
  }

  /** Beyond its buffer it looks only through an input that is in memory anyway, and only while it has room. */
  take(isHungry: boolean): T | typeof PENDING {
    const {input} = this.stage;
    const supplier = input.writer?.operator;
    const isKeyed = input.onlooker !== undefined;
    const isBeyond = isKeyed && this.lookedAt >= this.spare + input.capacity;
    if (isBeyond && !(isHungry && (input.ended || supplier?.isInMemory))) return PENDING;
    if (input.values.length === 0 && !input.paused) supplier?.supply?.();
    if (!input.ready) return PENDING;
    this.stage.received++;
    return isKeyed ? input.values.shift() : input.take();
  }

  rest(): boolean {
    const {stage, feeder} = this;
    const {runQueue, input} = stage;
    if (input.onlooker !== undefined) {
      const isHungry = feeder.hasRoom && this.lookedAt > 0 && !feeder.lookahead!.hasReady;
      input.refill(isHungry ? input.capacity - 1 : input.capacity / 2);
      if (this.taken !== (this.taken = stage.received - this.lookedAt)) input.observer?.taken();
    }
    if (!this.busy && (!stage.isOpen || input.done)) stage.wake();
    else if (this.isShared && !feeder.hasStopped && runQueue.hasWork && feeder.hasRoom)
      return this.catchUp();
    return false;
  }

  /** The other stages may have a value or room for it, so they go before a lower priority gets the slot. */
  private catchUp(): boolean {
    const {engine, count} = this.feeder;
    const {runQueue, outputs} = this.stage;
    if (runQueue.drain()) return true;
    if (!runQueue.slice.spent) return false;
    const moved = outputs.reduce((sum, {pushed, values}) => sum + pushed - values.length, count);
    this.vainTurns = moved > this.moved ? 0 : this.vainTurns + Number(this.turn !== turnMeter.turn);
    [this.moved, this.turn] = [moved, turnMeter.turn];
    // With nothing else to do it goes on waiting, so that the scheduler is not idle between two values.
    if (this.vainTurns < MOST_VAIN_TURNS || engine.active + engine.size === 0)
      engine.awaitTurnFor(this.feeder);
    return false;
  }

  /** The engine may ask for the value before this stage has had its step. */
  woken(): void {
    if (this.isShared && this.stage.isOpen && (this.stage.input.ready || this.lookedAt > 0))
      this.feeder.engine.wake(this.feeder);
  }

  work(): void {
    const {stage} = this;
    while (stage.isWindingDown && stage.input.ready) stage.input.take();
    this.feeder.poke();
  }

  protected deliver(result: unknown, _index: number): void {
    this.route(this.stage.outputs, result);
  }

  override get busy(): boolean {
    return this.feeder.isBusy || this.handling > 0;
  }

  release(cause: unknown): void {
    this.feeder.abort(cause);
  }

  windDown(): [] {
    this.feeder.stop();
    return [];
  }

  recorders(): Recorder[] {
    return this.feeder.work.recorder ? [this.feeder.work.recorder] : [];
  }

  private async skip(error: unknown, index: number, value: T): Promise<void> {
    const {onError} = this;
    try {
      // One that is done at once must not hold the stage back, or others would pass the values of its keys.
      const handled = onError!(error, value);
      if (isThenable(handled)) await handled;
      this.deliver(undefined, index);
    } catch (thrown) {
      this.stage.failOne(thrown);
    }
    this.handling--;
    this.stage.wake();
  }
}
