// The stages of one pipeline that have something to do. They take their steps one after another
// and never inside each other, so a chain of any length uses no more stack than one stage.

import {TimeSlice} from '../../host/time-slice.js';
import {turnMeter} from '../../host/turn-meter.js';
import {shortLived} from '../../support/short-lived.js';

/** A stage, as far as taking turns goes. The fields are the run queue's own. */
export interface Runnable {
  runQueue: RunQueue;
  awake: boolean;
  nextAwake: Runnable | undefined;
  wake(): void;
  step(): void;
}

export class RunQueue {
  readonly slice = new TimeSlice(() => this.drain());
  /** A drain is on its way, so waking a stage need not ask for one. */
  private due = false;
  private readonly stages: Runnable[] = [];
  private draining = false;
  private first: Runnable | undefined = undefined;
  private last: Runnable | undefined = undefined;
  private readonly drainLater = shortLived((): void => void this.drain());

  /**
   * The run queue for a new stage. Pipelines that it merges share one, so neither starves the other.
   */
  static shared(stage: Runnable, inputs: readonly {writer?: Runnable | undefined}[]): RunQueue {
    let shared: RunQueue | undefined;
    for (const {writer} of inputs)
      if (writer) shared = shared?.join(writer.runQueue) ?? writer.runQueue;
    (shared ??= new RunQueue()).stages.push(stage);
    return shared;
  }

  /** The larger takes over the stages of the smaller. */
  private join(other: RunQueue): RunQueue {
    if (other === this) return this;
    if (other.stages.length > this.stages.length) return other.join(this);
    for (const each of other.stages.splice(0)) {
      this.stages.push(each);
      each.runQueue = this;
    }
    for (let each = other.shift(); each; each = other.shift()) each.wake();
    return this;
  }

  get hasWork(): boolean {
    return this.draining || this.first !== undefined;
  }

  /** The step comes in a later microtask at the soonest, unless a drain is under way. */
  add(stage: Runnable): void {
    stage.awake = true;
    if (this.last === undefined) this.first = stage;
    else this.last.nextAwake = stage;
    this.last = stage;
    if (this.due || this.draining) return;
    this.due = true;
    void Promise.resolve().then(this.drainLater);
  }

  /** Returns whether any stage has had a step. */
  drain(): boolean {
    this.due = false;
    if (this.draining) return false;
    const isStepping = this.first !== undefined && !this.slice.spent;
    this.draining = true;
    turnMeter.busy();
    while (this.first !== undefined && !this.slice.spent) this.shift()!.step();
    this.draining = false;
    if (this.first !== undefined) this.slice.renew();
    else turnMeter.idle();
    return isStepping;
  }

  private shift(): Runnable | undefined {
    const stage = this.first;
    if (stage === undefined) return undefined;
    this.first = stage.nextAwake;
    if (this.first === undefined) this.last = undefined;
    stage.nextAwake = undefined;
    stage.awake = false;
    return stage;
  }
}
