// The stages of one pipeline that have something to do. They take their steps one after another
// and never inside each other, so a chain of any length uses no more stack than one stage.

import {Slice} from '../scheduler/slice.js';
import type {Channel} from './channel.js';
import type {Stage} from './stage.js';

export class Pump {
  readonly slice = new Slice(() => this.drain());
  /** A drain is on its way, so waking a stage need not ask for one. */
  private due = false;
  private readonly stages: Stage[] = [];
  private draining = false;
  private first: Stage | undefined = undefined;
  private last: Stage | undefined = undefined;
  private readonly whenDrained = new Set<() => void>();
  private readonly drainLater = (): void => this.drain();

  /**
   * The pump for a new stage. Pipelines that it merges get one pump, so neither starves the other.
   */
  static shared(stage: Stage, inputs: readonly Channel<unknown>[]): Pump {
    const pumps = [...new Set(inputs.flatMap(input => input.writer?.pump ?? []))];
    const [pump = new Pump(), ...others] = pumps.sort((a, b) => b.stages.length - a.stages.length);
    pump.stages.push(stage);
    for (const other of others) {
      for (const each of other.stages.splice(0)) {
        pump.stages.push(each);
        each.pump = pump;
      }
      for (let each = other.shift(); each; each = other.shift()) each.wake();
    }
    return pump;
  }

  get hasWork(): boolean {
    return this.draining || this.first !== undefined;
  }

  /** The step comes in a later microtask at the soonest, unless a drain is under way. */
  add(stage: Stage): void {
    if (this.last === undefined) this.first = stage;
    else this.last.nextAwake = stage;
    this.last = stage;
    if (this.due || this.draining) return;
    this.due = true;
    void Promise.resolve().then(this.drainLater);
  }

  /** Calls back once no stage has anything to do. */
  afterDrain(callback: () => void): void {
    this.whenDrained.add(callback);
  }

  drain(): void {
    this.due = false;
    if (this.draining) return;
    this.draining = true;
    this.slice.wake();
    while (this.first !== undefined && !this.slice.spent) this.shift()!.step();
    this.draining = false;
    if (this.first !== undefined) return;
    this.slice.rest();
    if (this.whenDrained.size === 0) return;
    const callbacks = [...this.whenDrained];
    this.whenDrained.clear();
    for (const callback of callbacks) callback();
  }

  private shift(): Stage | undefined {
    const stage = this.first;
    if (stage === undefined) return undefined;
    this.first = stage.nextAwake;
    if (this.first === undefined) this.last = undefined;
    stage.nextAwake = undefined;
    stage.awake = false;
    return stage;
  }
}
