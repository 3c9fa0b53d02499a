// What an operator adds to its stage: how values move (`work`) and, if it holds anything, how it
// lets go. The two are separate objects so that all stages have one shape, which keeps the property
// reads in their per-value code fast however many kinds of operator a program uses.

import type {Channel} from './channel.js';
import {Stage} from './stage.js';

export abstract class Operator<In = unknown> {
  readonly stage: Stage<In>;

  /** Subclasses check their arguments first, since this claims the inputs. */
  constructor(name: string, inputs: readonly Channel<In>[], outputCount: number) {
    this.stage = new Stage(this, name, inputs, outputCount);
  }

  /** Moves as many values as the stage allows. What it throws fails the stage. */
  abstract work(): void;

  /** There is nothing more to take. */
  get exhausted(): boolean {
    return this.stage.input.done;
  }

  /** It has work in hand that must end before its outputs do. */
  get busy(): boolean {
    return false;
  }

  /** On halting: aborts callbacks, closes sources. */
  release?(cause: unknown): void;

  /** Just before the outputs end, however that came about. */
  flush?(): void;

  /** The input's `concurrency(n)` was called. */
  setConcurrency?(concurrency: number): void;

  /** For `snapshot()`: what the stage cannot tell by itself. */
  activity?(): Activity;
}

export interface Activity {
  running?: number;
  /** For a final reader: the values it is done with, if fewer than it has taken. */
  completed?: number;
  /** It is at work even if its input is empty. */
  occupied?: boolean;
  paused?: boolean;
  blocked?: boolean;
}
