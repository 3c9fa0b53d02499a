// A gate's latest starts, and what they show. One that has not been refused counts as accepted, so slow
// calls need not be waited for.

import * as tuning from './tuning.js';

/** An attempt as it started. */
export interface Start {
  readonly index: number;
  readonly at: number;
  readonly route: unknown;
  /** The time so far in which no attempt wanted to start. */
  readonly idleMs: number;
  /** The attempts that were running already. */
  readonly beside: number;
  /** The time that the rate kept free after it, and whether it had itself waited for that. */
  readonly gap: number;
  readonly isPaced: boolean;
  /** The starts since the hold before it. */
  readonly spell: {readonly at: number; readonly idleMs: number; accepted: number};
  /** Its refusal would say something about the other side. */
  readonly isWitness: boolean;
  isRunning: boolean;
  isRefused: boolean;
}

export class History {
  private readonly starts: Start[] = [];

  add(start: Start): void {
    const kept = tuning.MEMORY + start.beside;
    if (this.starts.push(start) > 2 * kept) this.starts.splice(0, this.starts.length - kept);
  }

  /** The latest few that were accepted up to this one, oldest first. */
  acceptedBefore(start: Start): Start[] {
    const found: Start[] = [];
    for (let n = this.placeOf(start); n >= 0 && found.length < tuning.RECENT; n--)
      if (!this.starts[n]!.isRefused) found.unshift(this.starts[n]!);
    return found;
  }

  runningAfter({index}: Start): number {
    return this.starts.filter(start => start.index > index && start.isRunning).length;
  }

  /** Whether all the witnesses from `since` up to this one were refused. */
  isUnbroken(since: number, refusal: Start): boolean {
    for (let n = this.placeOf(refusal); n >= 0 && this.starts[n]!.at >= since; n--)
      if (!this.starts[n]!.isRefused) return false;
    return true;
  }

  /**
   * The latest refusals since a time, newest first, if an overload explains them far better than noise does.
   * If a mistake would hold all tasks, it has to be better still where there is much noise or the hint is long.
   */
  excess(since: number, refusal: Start, hintMs: number, isForAll: boolean): Start[] {
    const noise = this.noiseBefore(refusal);
    const stake = Math.max(1, hintMs / tuning.LONG_WAIT_MS) * (noise / tuning.LEAST_NOISE) ** 2;
    const proof = Math.log(tuning.ODDS * (isForAll ? stake : 1));
    const refusals: Start[] = [];
    let [score, best, count] = [0, proof, 0];
    for (let n = this.starts.length - 1; n >= 0 && score > -proof; n--) {
      const start = this.starts[n]!;
      if (start.at < since) break;
      // Later starts may yet be refused.
      if (start.isRefused ? !start.isWitness : start.index > refusal.index) continue;
      if (start.isRefused) refusals.push(start);
      score += Math.log(
        start.isRefused ? tuning.OVERLOAD_SHARE / noise : (1 - tuning.OVERLOAD_SHARE) / (1 - noise),
      );
      if (score > best) [best, count] = [score, refusals.length];
    }
    return refusals.slice(0, count);
  }

  /** The share of witnesses that are refused whatever the load. */
  private noiseBefore(refusal: Start): number {
    const end = this.placeOf(refusal);
    // The latest of those refusals may be the first of the overload.
    let [seen, refused, clear] = [tuning.NOISE_PRIOR, -1, 0];
    for (let n = Math.max(0, end - tuning.MEMORY); n <= end; n++) {
      const {isWitness, isRefused} = this.starts[n]!;
      if (!isWitness) continue;
      if (clear >= tuning.CLEAR_RUN) [seen, refused] = [seen + 1, refused + Number(isRefused)];
      clear = isRefused ? 0 : clear + 1;
    }
    return Math.max(tuning.LEAST_NOISE, refused / seen);
  }

  private placeOf({index}: Start): number {
    return index - this.starts[0]!.index;
  }
}
