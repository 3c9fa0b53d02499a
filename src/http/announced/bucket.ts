// A limit that refills steadily, as those of OpenAI and Anthropic do. It is followed at its rate.

import type {Announcement} from '../announcements.js';
import {Gauge, type Reading} from './gauge.js';

const MINUTE_MS = 60_000;
/** Requests take uneven times to arrive, so this much of the refill is left in the bucket. */
const JITTER_MS = 100;

export class Bucket extends Gauge {
  /** For each millisecond. What the replies allow lies between the two bounds. */
  private rate = this.said.limit / MINUTE_MS;
  private least = 0;
  private most = Infinity;
  private level = 0;
  private at = 0;

  get forgottenAt(): number {
    return this.anchor.heardAt + Math.max(MINUTE_MS, this.said.limit / this.rate);
  }

  protected get overtakingMs(): number {
    return Math.min(JITTER_MS, this.said.limit / this.rate / 8);
  }

  protected rewind(): void {
    this.level = this.anchorLevel;
    this.at = this.anchor.entry.at;
  }

  protected spend(amount: number, time: number): number {
    const {limit, unit} = this.said;
    const before = Math.min(limit, this.level + this.rate * (time - this.at));
    // Requests that find it empty are refused, and leave no debt.
    this.level = Math.max(unit ? -Infinity : 0, before - amount);
    this.at = time;
    return this.level;
  }

  protected opensAt(need: number, time: number): number {
    const {rate, said, weight} = this;
    const isShared = this.isShared(time);
    const spare = Math.max(0, said.limit - need);
    // What others will take before we hear of it is unknown, so then a cushion stays.
    const cushion = Math.min(
      spare / 2,
      isShared
        ? rate * (2000 + 2 * (this.anchor.heardAt - this.anchor.entry.at))
        : rate * JITTER_MS,
    );
    const at = this.at + (Math.min(need, said.limit) + cushion - this.level) / rate;
    // A client that keeps the bucket empty must not starve us.
    return isShared && !said.unit ? Math.min(at, this.lastStartAt + (4 * weight) / rate) : at;
  }

  protected refine(reading: Reading, {limit, remaining, reset, unit}: Announcement): void {
    const missing = limit - remaining;
    const latency = reset.isMoment ? reading.heardAt - reading.entry.at : 0;
    const step = unit ? Math.min(1000, limit / 10) : 1;
    const least = Math.max(0, missing - step) / (reset.ms + latency + reset.stepMs);
    const most = (missing + (unit ? step : 0)) / Math.max(0, reset.ms - reset.stepMs);
    if (missing > 0 && reset.ms + latency > 0) {
      if (least > this.most || most < this.least) [this.least, this.most] = [least, most];
      this.least = Math.max(this.least, least);
      this.most = Math.min(this.most, most);
      const usual = limit / MINUTE_MS;
      const guess = Math.max(this.least, Math.min(missing / (reset.ms + latency), this.most));
      // Where the replies leave much doubt, the pace has to find the rate.
      const isVague = this.most > 2 * this.least && reset.stepMs > 1;
      this.rate =
        usual >= this.least && usual <= this.most
          ? usual
          : isVague
            ? Math.min(this.most, limit)
            : guess;
    }
    // The reset may tell the level more finely than the whole number does.
    const finer = limit - this.rate * (reset.ms + latency + reset.stepMs);
    reading.remaining = Math.max(remaining, Math.min(finer, remaining + 1));
  }

  protected carried(earlier: Reading, later: Reading): number {
    return earlier.remaining + this.rate * (later.heardAt - earlier.entry.at);
  }
}
