// The operators whose callbacks run as scheduler tasks: `upipe`, `usplit`, `consume` and, with an
// order added, `opipe`. A value is submitted only while the outputs have room and its result is
// passed on the moment it exists, so a stage never holds a slot while it waits for its reader.

import {
  type AttemptContext,
  Feeder,
  type FeederOwner,
  readWork,
  type Thrown,
  toOptions,
  WORK_OPTIONS,
  type WorkOptions,
} from '../../scheduler/index.js';
import {checkFunction, optional} from '../../support/check.js';
import {shortLived} from '../../support/short-lived.js';
import {Operator} from '../core/operator.js';
import type {Activity, StageChannel} from '../core/stage.js';
import {branch, checkBranch, type Route} from './route.js';

export interface StageOptions<T> extends WorkOptions<T> {
  /** Takes a value that failed for good, and the stage goes on. If it throws, the stage fails. */
  onError?: ((error: Thrown, value: T) => unknown) | undefined;
}

export const STAGE_OPTIONS = [...WORK_OPTIONS, 'onError'];
const DEFAULT_CONCURRENCY = 8;

export class Scheduled<T> extends Operator<T> implements FeederOwner<T> {
  protected readonly feeder: Feeder<T>;
  private readonly onError: StageOptions<T>['onError'];
  protected readonly isKeyed: boolean;
  private completed = 0;
  /** Calls of `onError` in progress. */
  private handling = 0;
  /** Results that could not be routed, kept until user code may be called. */
  private readonly misrouted: [unknown, number, T][] = [];
  private expecting = false;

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
    super((work.name ??= name), [input], outputCount);
    input.concurrency = work.concurrency ??= input.concurrency;
    this.onError = onError;
    this.isKeyed = work.key !== undefined;
    this.feeder = new Feeder(this, work, DEFAULT_CONCURRENCY);
    this.stage.asyncContext = this.feeder.asyncContext;
  }

  activity(): Activity {
    const {feeder, completed, busy} = this;
    const needsLookahead =
      this.isKeyed && this.stage.input.ready && !feeder.hasRoom && feeder.hasIdleSlots;
    return {
      running: feeder.running,
      completed,
      occupied: busy,
      paused: feeder.engine.isPaused,
      needsLookahead,
      replayed: feeder.journaling?.replayed,
    };
  }

  setConcurrency(concurrency: number): void {
    this.feeder.setConcurrency(concurrency);
  }

  call(value: T, _index: number, context: AttemptContext): unknown {
    const {fn} = this;
    return fn(value, context);
  }

  keep(result: unknown): unknown {
    if (this.route === branch) checkBranch(result);
    return this.stage.outputs.length > 0 ? result : undefined;
  }

  succeeded(result: unknown, index: number, value: T): void {
    this.completed++;
    try {
      this.deliver(result, index);
    } catch (error) {
      this.misrouted.push([error, index, value]);
    }
  }

  failed(error: unknown, index: number, value: T, fatal: boolean): void {
    this.stage.failedCount++;
    if (fatal || this.onError === undefined) return this.stage.fail(error);
    this.handling++;
    void this.stage.asyncContext!.runInAsyncScope(() => this.skip(error, index, value), undefined);
  }

  hasNext(): boolean {
    const {stage} = this;
    return stage.input.ready && this.misrouted.length === 0 && this.admits() && stage.mayProceed();
  }

  next(): T {
    return this.stage.take();
  }

  mayStart(): boolean {
    // A slow `onError` holds the stage back.
    return (
      this.stage.mayProceed() &&
      (this.handling === 0 || this.feeder.running + this.handling < this.feeder.limit)
    );
  }

  lookahead(): number {
    return this.stage.input.capacity;
  }

  refill(): void {
    const {runQueue} = this.stage;
    if (this.misrouted.length > 0) this.failMisrouted();
    // With nothing to take and more results to come, a step would do nothing.
    if (this.feeder.submitted > 0 && !this.hasMore()) return;
    this.stage.wake();
    runQueue.drain();
    // More values may be on their way here, held up only by a turn of the event loop.
    if (runQueue.hasWork && this.stage.isOpen && this.feeder.submitted === 0 && !this.expecting) {
      this.expecting = true;
      this.feeder.engine.expect(1);
      runQueue.afterDrain(this.stopExpecting);
    }
  }

  work(): void {
    this.feeder.dispatch();
    while (this.feeder.hasRoom && this.hasNext()) this.feeder.submit(this.next());
    if (this.misrouted.length > 0) this.failMisrouted();
  }

  private failMisrouted(): void {
    while (this.misrouted.length > 0) this.failed(...this.misrouted.shift()!, false);
  }

  protected hasMore(): boolean {
    return this.stage.input.ready || this.feeder.hasReadAhead;
  }

  /** Whether it may take on another value, as far as it alone is concerned. */
  protected admits(): boolean {
    return this.handling === 0 || this.feeder.open + this.handling < this.feeder.limit;
  }

  protected deliver(result: unknown, _index: number): void {
    this.route(this.stage.outputs, result);
  }

  override get busy(): boolean {
    return this.feeder.open + this.handling > 0;
  }

  release(cause: unknown): void {
    this.feeder.stop(cause);
  }

  flush(): void {
    this.stopExpecting();
  }

  private async skip(error: unknown, index: number, value: T): Promise<void> {
    const {onError} = this;
    try {
      await onError!(error, value);
      this.deliver(undefined, index);
    } catch (thrown) {
      this.stage.fail(thrown);
    }
    this.handling--;
    this.stage.wake();
  }

  private readonly stopExpecting = shortLived((): void => {
    if (!this.expecting) return;
    this.expecting = false;
    this.feeder.engine.expect(-1);
  });
}
