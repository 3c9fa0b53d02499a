// Tells a limit from the errors of one kind that are always there.
//
// Their usual share is learned only from attempts at a safe level, so that a limit is never taken for
// noise. Against that share it keeps a running log-likelihood that errors come more often, which the
// attempts between them wear down again. Attempts count in the order in which they started, so slow
// successes need not be waited for.

import type {Start} from './meter.js';
import * as tuning from './tuning.js';

export class Noise {
  private evidence = 0;
  private latest = 0;

  /** `share` is the part of attempts that fail anyway, and `weight` the attempts that it rests on. */
  constructor(
    public share: number,
    private weight: number,
  ) {}

  /** Learns from attempts at a safe level. */
  learn(errors: number, attempts: number): void {
    const share = (this.share * this.weight + errors) / (this.weight + attempts);
    this.share = Math.max(tuning.LEAST_SHARE, Math.min(share, tuning.MOST_SHARE));
    this.weight = Math.min(this.weight + attempts, tuning.SHARE_MEMORY);
  }

  /** Errors have stayed at this share however much the pace slowed down. */
  prove(share: number): void {
    this.share = Math.max(this.share, Math.min(share, tuning.MOST_SHARE));
  }

  /** Counts a failure, as far as it is trusted. Returns whether the errors are now clearly more than noise. */
  failed({nth, peers, weight}: Start, trust: number): boolean {
    const wear = -Math.log(1 - tuning.LIMIT_SHARE);
    const between = Math.max(nth - this.latest - weight, -weight);
    this.latest = Math.max(this.latest, nth);
    // The failures of those that started with it may yet come, so their successes are kept in hand.
    this.evidence = Math.max(
      this.evidence - wear * between,
      Math.min(this.evidence, -wear * peers),
    );
    this.evidence +=
      weight * trust * Math.log(1 + (tuning.LIMIT_SHARE * (1 - this.share)) / this.share);
    return this.evidence >= tuning.PROOF;
  }

  /** The errors so far have been acted on, and the attempts up to the `nth` say no more. */
  reset(nth: number): void {
    this.evidence = 0;
    this.latest = nth;
  }
}
