// `merge` and `umerge`: the inputs take turns.

import {Operator} from '../core/operator.js';
import {failureUpstream, stopUpstream} from '../core/shutdown.js';
import type {StageChannel} from '../core/stage.js';

/** Values per turn. */
const TURN = 2;

export class Merge<T> extends Operator<T> {
  private live: StageChannel<T>[];
  private turn = 0;

  constructor(inputs: readonly StageChannel<T>[]) {
    super('merge', inputs, 1);
    this.live = [...inputs];
  }

  work(): void {
    const {live} = this;
    for (let idle = 0; idle < live.length && this.stage.mayProceed();) {
      const input = live[this.turn++ % live.length]!;
      idle = input.ready ? 0 : idle + 1;
      for (let i = 0; i < TURN && input.ready; i++)
        this.stage.outputs[0]!.put(this.stage.take(input));
    }
    this.turn %= live.length || 1;
    if (!live.some(input => input.done)) return;
    const failed = live.find(input => input.done && input.failure);
    this.live = live.filter(input => !input.done);
    if (failed && !this.stage.failure) this.windDown(failed);
  }

  override get exhausted(): boolean {
    return this.live.length === 0;
  }

  /**
   * Stops the other inputs, keeping what they have produced. Branches of the fork that failed are
   * about to end by themselves, and are read to that end.
   */
  private windDown(failed: StageChannel<T>): void {
    const failure = (this.stage.failure = failed.failure!);
    const others = this.live.filter(input => failureUpstream([input]) !== failure);
    this.live = this.live.filter(input => !others.includes(input));
    for (const input of others) {
      while (input.writer && input.ready) this.stage.outputs[0]!.put(this.stage.take(input));
    }
    stopUpstream(others, failure.error);
  }
}
