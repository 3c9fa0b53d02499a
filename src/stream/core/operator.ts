// The base of every operator. An operator and its stage are separate objects so that all stages
// have one shape, which keeps the property reads in their per-value code fast however many kinds of
// operator a program uses.

import {Stage, type StageChannel, type StageLogic} from './stage.js';

export abstract class Operator<In = unknown> implements StageLogic {
  readonly stage: Stage<In>;

  /** Subclasses check their arguments first, since this claims the inputs. */
  constructor(name: string, inputs: readonly StageChannel<In>[], outputCount: number) {
    this.stage = new Stage(this, name, inputs, outputCount);
  }

  abstract work(): void;

  get exhausted(): boolean {
    return this.stage.input.done;
  }

  get busy(): boolean {
    return false;
  }
}
