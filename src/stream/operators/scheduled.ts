// The operators whose callbacks run as scheduler tasks: `upipe`, `usplit`, `consume` and, with an
// order added, `opipe`. The engine takes a value only while the outputs have room and its result is
// passed on the moment it exists, so a stage never holds a slot while it waits for its reader.

import {PENDING} from '../../host/source-reader.js';
import {
  type AttemptContext,
  Feeder,
  type FeederOwner,
  readWork,
  type Recorder,
  type Thrown,
  toOptions,
  WORK_OPTIONS,
  type WorkOptions,
} from '../../scheduler/index.js';
import {checkFunction, optional} from '../../support/check.js';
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

export class Scheduled<T> extends Operator<T> implements FeederOwner<T> {
  readonly isScheduled = true;
  protected readonly feeder: Feeder<T>;
  private readonly onError: StageOptions<T>['onError'];
  private readonly isShared: boolean;
  private completed = 0;
  /** Calls of `onError` in progress. */
  private handling = 0;
  /** How many values had gone in and out when it last made the scheduler wait for a turn, and how often in vain. */
  private moved = 0;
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
    this.isShared = work.engine !== undefined;
    this.feeder = new Feeder(this, work, DEFAULT_CONCURRENCY);
  }

  activity(): Activity {
    const {feeder, completed, busy} = this;
    const needsLookahead =
      feeder.held > 0 &&
      feeder.hasRoom &&
      this.stage.input.ready &&
      this.mayStart() &&
      feeder.engine.hasIdleSlot();
    return {
      running: feeder.running,
      completed,
      occupied: busy,
      paused: feeder.engine.isPaused,
      needsLookahead,
      replayed: feeder.recorder?.replayed,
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

  take(isHungry: boolean): T | typeof PENDING {
    const {feeder} = this;
    return this.takeInput(
      (isHungry && feeder.held === 0) || feeder.ahead < this.stage.input.capacity,
      isHungry,
    );
  }

  /** Beyond its buffer it looks only through an input that is in memory anyway, and only while it has room. */
  protected takeInput(isWithinBuffer: boolean, isHungry: boolean): T | typeof PENDING {
    const {input} = this.stage;
    const supplier = input.writer?.operator;
    if (!isWithinBuffer && !(isHungry && (input.ended || supplier?.isInMemory))) return PENDING;
    if (input.values.length === 0) supplier?.supply?.();
    if (!input.ready) return PENDING;
    this.stage.received++;
    return input.take();
  }

  rest(): boolean {
    const {stage, feeder} = this;
    const {runQueue} = stage;
    if (!this.busy && (!stage.isOpen || stage.input.done)) stage.wake();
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
    this.vainTurns = moved > this.moved ? 0 : this.vainTurns + Number(!engine.awaitsTurn);
    this.moved = moved;
    // With nothing else to do it goes on waiting, so that the scheduler is not idle between two values.
    if (this.vainTurns < MOST_VAIN_TURNS || engine.active + engine.size === 0)
      engine.awaitTurnFor(this.feeder);
    return false;
  }

  /** The engine may ask for the value before this stage has had its step. */
  woken(): void {
    if (this.isShared && this.stage.isOpen && this.stage.input.ready)
      this.feeder.engine.wake(this.feeder);
  }

  work(): void {
    if (this.stage.isWindingDown) this.stage.dropInput();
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

  windDown(): void {
    this.feeder.stop();
  }

  recorders(): Recorder[] {
    return this.feeder.recorder ? [this.feeder.recorder] : [];
  }

  private async skip(error: unknown, index: number, value: T): Promise<void> {
    const {onError} = this;
    try {
      await onError!(error, value);
      this.deliver(undefined, index);
    } catch (thrown) {
      this.stage.failOne(thrown);
    }
    this.handling--;
    this.stage.wake();
  }
}
