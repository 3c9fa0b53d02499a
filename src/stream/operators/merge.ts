// `merge` and `umerge`: the inputs take turns.

import {RingBuffer} from '../../support/ring-buffer.js';
import {Operator} from '../core/operator.js';
import {failureUpstream, stopUpstream} from '../core/shutdown.js';
import type {StageChannel} from '../core/stage.js';

/** Values per turn. */
const TURN = 2;

export class Merge<T> extends Operator<T> {
  private readonly live: Set<StageChannel<T>>;
  /** The inputs that may have a value, in the order of their turns. The others cost nothing. */
  private readonly turns = new RingBuffer<StageChannel<T>>();
  private readonly ended = new RingBuffer<StageChannel<T>>();
  private readonly inTurns = new Set<object>();

  constructor(inputs: readonly StageChannel<T>[]) {
    super('merge', inputs, 1);
    this.live = new Set(inputs);
    for (const input of inputs) this.woken(input);
  }

  woken(input: object | undefined): void {
    const channel = input as StageChannel<T> | undefined;
    if (channel?.done) this.ended.push(channel);
    else if (channel && this.inTurns.size < this.inTurns.add(channel).size)
      this.turns.push(channel);
  }

  work(): void {
    const {stage, turns, ended} = this;
    while (turns.length > 0 && stage.mayProceed()) {
      const input = turns.shift();
      this.inTurns.delete(input);
      for (let i = 0; i < TURN && input.ready; i++) stage.outputs[0]!.put(stage.take(input));
      if (input.ready || input.done) this.woken(input);
    }
    while (ended.length > 0) {
      const input = ended.shift();
      if (this.live.delete(input) && input.failure && !stage.failure) this.giveUp(input);
    }
  }

  override get exhausted(): boolean {
    return this.live.size === 0;
  }

  /**
   * Stops the other inputs, keeping what they have produced. Branches of the fork that failed are
   * about to end by themselves, and are read to that end.
   */
  private giveUp(failed: StageChannel<T>): void {
    const failure = (this.stage.failure = failed.failure!);
    if (this.stage.isWindingDown) return;
    const others = [...this.live].filter(input => failureUpstream([input]) !== failure);
    for (const input of others) {
      this.live.delete(input);
      while (input.writer && input.ready) this.stage.outputs[0]!.put(this.stage.take(input));
    }
    stopUpstream(others, failure.error);
  }
}
