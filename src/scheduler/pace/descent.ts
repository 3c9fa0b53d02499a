// A run of cuts of the rate that have each been met by more refusals. Below a real limit those stop. If they
// go on while the rate falls and falls, they are noise, or other clients take all that we give up.

import type {Cycle} from './rules.js';
import {BURST_CUTS, DESCENT_CUTS, DESCENT_PART, DESCENT_PART_OF_503} from './tuning.js';

export class Descent {
  /** The rate after the first cuts, which may only have ended a burst. */
  from = Infinity;
  private cuts = 0;

  /** Counts a cut to this rate. Returns whether the cuts have turned out not to help. */
  cutTo(rate: number, {kind, wasPaused}: Cycle): boolean {
    if (++this.cuts <= BURST_CUTS) this.from = rate;
    const part = kind === 'limit' || wasPaused ? DESCENT_PART : DESCENT_PART_OF_503;
    return this.cuts >= DESCENT_CUTS && rate < this.from * part;
  }
}
