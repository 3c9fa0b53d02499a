// A limit that loosens with the clock alone, so that it ends even if nothing more is heard.

import {RENEWAL} from './tuning.js';

/** A lease is over once it has doubled this often. */
const DOUBLINGS = 16;

export class Lease {
  static readonly NONE = new Lease(Infinity, -Infinity, 1);

  /** It doubles `ms` after `since`. With a `power` above 1 it stays near `value` at first, and is quick after that. */
  constructor(
    readonly value: number,
    private readonly since: number,
    private readonly ms: number,
    private readonly power = 3,
  ) {}

  at(time: number): number {
    if (this.value === Infinity) return Infinity;
    const doublings = (Math.max(0, time - this.since) / this.ms) ** this.power;
    return doublings < DOUBLINGS ? this.value * 2 ** doublings : Infinity;
  }

  /** When it has loosened to `value`. */
  reaches(value: number): number {
    if (value <= this.value) return -Infinity;
    const doublings = Math.min(Math.log2(value / this.value), DOUBLINGS);
    return this.since + this.ms * doublings ** (1 / this.power);
  }

  /** Of a rate: when the start after one at `time` is due, to a millisecond. The gap shrinks as it goes by. */
  dueAfter(time: number): number {
    let [early, late] = [time, time + 1 / this.at(time)];
    while (late - early > 1) {
      const middle = (early + late) / 2;
      if (middle < time + 1 / this.at(middle)) early = middle;
      else late = middle;
    }
    return late;
  }

  raised(value: number): Lease {
    return new Lease(value, this.since, this.ms);
  }

  /** The next lease is longer only as far as the two agree, so that one surprise is soon forgotten. */
  next(value: number, since: number, leastMs: number, mostMs: number): Lease {
    const agreement = Math.min(value / this.value, this.value / value) ** 2;
    const ms = Math.min(mostMs, Math.max(leastMs, this.ms * RENEWAL * agreement));
    return new Lease(value, since, ms);
  }
}
