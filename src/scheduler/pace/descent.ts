// A run of cuts of the rate that have each been met by more refusals. Below a real limit those stop. If they
// go on while the rate falls and falls, they are noise, or other clients take all that we give up.

import type {Cycle} from './rules.js';
import {
  BURST_CUTS,
  DESCENT_ACCEPTED,
  DESCENT_CUTS,
  DESCENT_PART,
  DESCENT_PART_OF_503,
} from './tuning.js';

export class Descent {
  /** The rate after the first cuts, which may only have ended a burst. */
  from = Infinity;
  private cuts = 0;
  private sent = 0;
  private accepted = 0;

  /** Counts a cut to this rate. Returns whether the cuts have turned out not to help. */
  cutTo(rate: number, {kind, wasPaused, sent, accepted}: Cycle): boolean {
    if (++this.cuts <= BURST_CUTS) {
      this.from = rate;
      return false;
    }
    this.sent += sent;
    this.accepted += accepted;
    if (this.cuts < DESCENT_CUTS) return false;
    return kind === 'limit' || wasPaused
      ? rate < this.from * DESCENT_PART && this.accepted > this.sent * DESCENT_ACCEPTED
      : rate < this.from * DESCENT_PART_OF_503;
  }
}
