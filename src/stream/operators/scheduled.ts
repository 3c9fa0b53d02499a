// The operators whose callbacks run as scheduler tasks: `upipe`, `usplit`, `consume` and, with an
// order added, `opipe`. A value is submitted only while the outputs have room and its result is
// passed on the moment it exists, so a stage never holds a slot while it waits for its reader.

import {checkFunction, optional} from '../../scheduler/check.js';
import {isPaused} from '../../scheduler/controls.js';
import {Feeder, type Owner} from '../../scheduler/feeder.js';
import type {TaskContext, Thrown} from '../../scheduler/types.js';
import {expand, readWork, type WorkOptions} from '../../scheduler/work-options.js';
import type {Channel} from '../channel.js';
import {Stage} from '../stage.js';
import type {Route} from './route.js';

export interface StageOptions<T> extends WorkOptions<T> {
  /** Takes a value that failed for good, and the stage goes on. If it throws, the stage fails. */
  onError?: ((error: Thrown, value: T) => unknown) | undefined;
}

const DEFAULT_CONCURRENCY = 8;

export class ScheduledStage<T> extends Stage<T> implements Owner<T> {
  protected readonly feeder: Feeder<T>;
  private readonly onError: StageOptions<T>['onError'];
  private completed = 0;
  /** Calls of `onError` in progress. */
  private handling = 0;
  /** Results that could not be routed, kept until user code may be called. */
  private readonly misrouted: [unknown, number, T][] = [];
  private expecting = false;

  constructor(
    name: string,
    input: Channel<T>,
    outputCount: number,
    private readonly route: Route,
    private readonly fn: (value: T, context: TaskContext) => unknown,
    given: StageOptions<T> | number | undefined,
  ) {
    checkFunction('callback', fn);
    const options = expand(given);
    const work = readWork(options, 'onError');
    const onError = optional(checkFunction, 'onError', options.onError);
    super(work.name ?? name, [input], outputCount);
    input.concurrency = work.concurrency ??= input.concurrency;
    this.onError = onError;
    this.feeder = new Feeder(this, work, DEFAULT_CONCURRENCY);
    this.scope = this.feeder.scope;
  }

  override get running(): number {
    return this.feeder.running;
  }

  override get paused(): boolean {
    return super.paused || isPaused(this.feeder.engine);
  }

  override get emitted(): number {
    return this.outputs.length === 0 ? this.completed : super.emitted;
  }

  override setConcurrency(concurrency: number): void {
    this.feeder.setConcurrency(concurrency);
  }

  call(value: T, _index: number, context: TaskContext): unknown {
    const {fn} = this;
    return fn(value, context);
  }

  succeeded(result: unknown, index: number, value: T): void {
    this.pump.due = true; // `refill` follows, which saves the pump a microtask per value.
    this.completed++;
    try {
      this.deliver(result, index);
    } catch (error) {
      this.misrouted.push([error, index, value]);
    }
  }

  failed(error: unknown, index: number, value: T, fatal: boolean): void {
    this.failedCount++;
    if (fatal || this.onError === undefined) return this.fail(error);
    this.handling++;
    void this.scope!.runInAsyncScope(this.skip, this, error, index, value);
  }

  refill(inScope: boolean): void {
    const {pump} = this;
    while (this.misrouted.length > 0) this.failed(...this.misrouted.shift()!, false);
    // Straight from a finished callback the stage is in its own context, which is costly to enter.
    if (inScope) pump.stepFirst(this as Stage);
    else this.wake();
    pump.drain();
    // More values may be on their way here, held up only by a turn of the event loop.
    if (pump.hasWork && this.isOpen && this.feeder.open === 0 && !this.expecting) {
      this.expecting = true;
      this.feeder.engine.expect(1);
      pump.afterDrain(this.stopExpecting);
    }
  }

  protected work(): void {
    const {input, feeder} = this;
    while (input.ready && this.hasRoom() && this.mayProceed()) feeder.submit(this.take());
  }

  protected hasRoom(): boolean {
    const {feeder, handling} = this;
    return feeder.hasRoom && (handling === 0 || feeder.open + handling < feeder.limit);
  }

  protected deliver(result: unknown, index: number): void {
    void index;
    this.route(this.outputs, result);
  }

  protected override get busy(): boolean {
    return this.feeder.open + this.handling > 0;
  }

  protected override release(cause: unknown): void {
    this.feeder.stop(cause);
  }

  protected override flush(): void {
    this.stopExpecting();
  }

  private async skip(error: unknown, index: number, value: T): Promise<void> {
    const {onError} = this;
    try {
      await onError!(error, value);
      this.deliver(undefined, index);
    } catch (thrown) {
      this.fail(thrown);
    }
    this.handling--;
    this.wake();
  }

  private readonly stopExpecting = (): void => {
    if (!this.expecting) return;
    this.expecting = false;
    this.feeder.engine.expect(-1);
  };
}
