// The stages of one pipeline that have something to do. They take their steps one after another
// and never inside each other, so a chain of any length uses no more stack than one stage.

import {Slice} from '../scheduler/slice.js';
import type {Stage} from './stage.js';

export class Pump {
  readonly slice = new Slice(() => this.drain());
  /** A drain is on its way, so waking a stage need not ask for one. */
  due = false;
  private draining = false;
  private first: Stage | undefined = undefined;
  private last: Stage | undefined = undefined;
  private readonly whenDrained = new Set<() => void>();
  private readonly drainLater = (): void => this.drain();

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

  /** Steps a stage at once, ahead of a `drain`. Only for a caller that is in the stage's scope. */
  stepFirst(stage: Stage): void {
    this.draining = true;
    stage.step(true);
    this.draining = false;
  }

  drain(): void {
    this.due = false;
    if (this.draining) return;
    this.draining = true;
    this.slice.wake();
    for (let stage = this.first; stage !== undefined && !this.slice.spent; stage = this.first) {
      this.first = stage.nextAwake;
      if (this.first === undefined) this.last = undefined;
      stage.nextAwake = undefined;
      stage.awake = false;
      stage.step(false);
    }
    this.draining = false;
    if (this.first !== undefined) return;
    this.slice.rest();
    if (this.whenDrained.size === 0) return;
    const callbacks = [...this.whenDrained];
    this.whenDrained.clear();
    for (const callback of callbacks) callback();
  }
}
