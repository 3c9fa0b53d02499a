// The two things that a pace limits: attempts at once, and starts a millisecond. Servers limit one or
// the other and do not say which, so each wall is put down to one of them.
// Invariant: a level is raised only while it is what holds tasks back, or to undo cuts that did not help.

import {Descent} from './descent.js';
import {
  type Cycle,
  forSlots,
  growth,
  isClean,
  isClogged,
  isSilence,
  mayBeNoise,
  measuredRate,
  needsTrial,
  rateAfter,
  roundMs,
} from './rules.js';
import * as tuning from './tuning.js';

/** It stays near the limit that was found, and then grows ever faster in case that has risen. */
class Level {
  /** The limit that was last found, if any. */
  found: number | undefined = undefined;
  /** Of growth since then. */
  rounds = 0;
  private doubt = 0;

  constructor(public value: number) {}

  /** The less it agrees with the last finding, the sooner it is tested. */
  cut(to: number): void {
    this.doubt = tuning.DOUBT_PART * Math.min(Math.abs(Math.log(to / (this.found ?? Infinity))), 1);
    this.value = this.found = to;
    this.rounds = 0;
  }

  /** It was not the limit after all. */
  lift(to: number): void {
    this.value = to;
    this.found = undefined;
    this.doubt = tuning.DOUBT_PART;
  }

  /** For a part of a round. Below `least` it grows as if it were that. */
  grow(part: number, least = 0): void {
    this.value +=
      Math.max(this.value, least) * (growth(part, (this.rounds += part), this.doubt) - 1);
  }
}

/** Cuts of which each was met by another wall, and the levels before them. */
interface Series {
  readonly kind: Cycle['kind'];
  readonly slots: number;
  readonly rate: number;
  futile: number;
  measured: number;
}

export class Levels {
  private readonly slotLevel = new Level(tuning.FIRST_CONCURRENCY);
  private readonly rateLevel = new Level(Infinity);
  private series: Series | undefined = undefined;
  private descent: Descent | undefined = undefined;
  /** Above 0 the evidence is for a limit on slots. */
  private leaning = 0;
  private held: number | undefined = undefined;
  private cuts = 0;
  /** The rate stays as it is for so many starts, to see whether the errors go away. */
  private trialStarts = 0;
  private costMs = 0;

  get slots(): number {
    return this.slotLevel.value;
  }

  get rate(): number {
    return this.rateLevel.value;
  }

  /** No limit on slots is known, so they double. */
  get isDoubling(): boolean {
    return this.slotLevel.found === undefined;
  }

  /** It is no faster than the other side has shown it can take, so errors now are not about load. */
  get isSafe(): boolean {
    if (this.series === undefined) return false;
    return this.isDoubling
      ? this.rate <= this.series.measured
      : Math.floor(this.slots) <= this.slotLevel.found!;
  }

  doubleSlots(most: number): void {
    this.slotLevel.value = Math.max(this.slots, Math.min(2 * this.slots, most));
  }

  /** For a call that had a slot while all were in use. One that hung has had it for longer than the latency. */
  growSlots(latencyMs: number, heldMs = Math.max(latencyMs, 1)): void {
    const {slots, costMs} = this;
    if (this.isDoubling)
      this.slotLevel.value += Math.min(1, tuning.LEAST_EARNING + latencyMs / tuning.DOUBLING_MS);
    else
      this.slotLevel.grow(
        heldMs / slots / roundMs(Math.max(latencyMs, 1) / slots, costMs * tuning.SLOT_ROUND_COSTS),
        tuning.FAIR_SLOTS,
      );
  }

  /** For a start that the rate has held back. `errors` have come since the last cut. */
  growRate(errors: number): void {
    // If slowing down has not helped, the cut is soon made up for.
    if (this.trialStarts === 1 && errors >= tuning.TRIAL_ERRORS) this.rateLevel.lift(this.rate);
    if (this.trialStarts-- > 0) return;
    const ms = 1 / this.rate;
    const costMs = Math.min(this.costMs, tuning.MOST_COST_MS) * tuning.ROUND_COSTS;
    this.rateLevel.grow(ms / roundMs(ms, costMs));
  }

  lowerSlots(to: number): void {
    if (to < this.slots) this.slotLevel.cut(to);
  }

  /** Acts on a wall that was no outage. If slowing down has turned out not to help, returns the part of attempts that fails anyway. */
  cut(cycle: Cycle): number | undefined {
    const {kind, held} = cycle;
    const isFutile = this.series?.kind === kind && this.isSafe && !isSilence(cycle);
    const series = (this.series = isFutile
      ? this.series!
      : {kind, slots: this.slots, rate: this.rate, futile: 0, measured: 0});
    series.measured = cycle.accepted / Math.max(1, cycle.openMs + cycle.closedMs);
    if (isFutile && ++series.futile >= tuning.FUTILE_CUTS + Number(kind === 'limit')) {
      this.slotLevel.lift(series.slots);
      this.rateLevel.lift(series.rate);
      this.series = undefined;
      return (1 - cycle.accepted / cycle.sent) / 2;
    }
    this.costMs = Math.max(cycle.closedMs, this.costMs * tuning.COST_MEMORY);
    if (kind === 'timeout') {
      this.slotLevel.cut(Math.ceil((held + 1) / 2));
    } else if (this.lean(cycle, series.futile)) {
      this.slotLevel.cut(held);
      if (isClogged(cycle)) this.rateLevel.cut(this.rate * tuning.LEAST_CUT);
      else this.rateLevel.lift(this.rate);
    } else {
      this.cutRate(cycle, series.measured);
      return this.descend(cycle);
    }
    return undefined;
  }

  private cutRate(cycle: Cycle, measured: number): void {
    this.rateLevel.cut(
      rateAfter(
        measuredRate(cycle, this.rate, this.cuts++),
        this.rate,
        isClean(cycle) ? this.rateLevel.rounds : 0,
      ),
    );
    this.trialStarts = needsTrial(cycle) ? tuning.TRIAL_STARTS : 0;
    if (this.trialStarts > 0)
      this.rateLevel.value = Math.min(this.rate, measured * tuning.RATE_MARGIN);
    if (this.leaning <= 0) this.slotLevel.lift(this.slots);
  }

  /** Undoes a long run of cuts that has not helped, and then returns the share of errors to put up with. */
  private descend(cycle: Cycle): number | undefined {
    this.descent = mayBeNoise(cycle) ? (this.descent ?? new Descent()) : undefined;
    if (!this.descent?.cutTo(this.rate, cycle)) return undefined;
    this.rateLevel.lift(this.descent.from);
    this.descent = this.series = undefined;
    this.trialStarts = 0;
    return tuning.DESCENT_SHARE;
  }

  /** Returns whether the wall is put down to slots. */
  private lean(cycle: Cycle, futileCuts: number): boolean {
    if (isSilence(cycle)) return false;
    const step = futileCuts >= tuning.FUTILE_SLOT_CUTS ? -1 : forSlots(cycle, this.held);
    this.held = cycle.held;
    this.leaning = Math.max(
      -tuning.MOST_FOR_RATE,
      Math.min(this.leaning + step, tuning.MOST_FOR_SLOTS),
    );
    return this.leaning > 0 && step > 0;
  }
}
