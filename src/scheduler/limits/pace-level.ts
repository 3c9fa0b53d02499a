// One of the two levels that a pace learns: how many attempts run, or how many start a millisecond.
// It creeps up to the level that was refused, and then speeds up for as long as all goes well, so
// about one attempt in sixty is refused whatever the size of the server.

/** The part of a step that a success earns. */
const CREEP = 0.006;
/** After about this many successes in a row, growth takes off. */
const STREAK = 72;
/** The most that it grows in a round, as a part of itself. */
const FASTEST = 0.3;
/** The largest step, as a part of the level. */
export const STEP = 0.06;

export class PaceLevel {
  /** How often it has held a task back. */
  holds = 0;
  private streak = 0;
  /** Added to `CREEP` while the level is little more than a guess. */
  private haste = 0.4;
  /** Where a refusal costs a pause, successes count only this far apart. */
  private spacing = 0;
  private countsFrom = -Infinity;

  constructor(public value: number) {}

  /** For each success. Returns whether it counts toward growth. */
  counts(time: number): boolean {
    if (time < this.countsFrom) return false;
    this.countsFrom = time + this.spacing;
    this.streak++;
    return true;
  }

  /** For a success that counts, and that this level had a say in. */
  grow(step: number, running: number): void {
    if (this.spacing > 0) [step, running] = [Math.max(step, STEP * this.value), 1];
    const earned = this.haste + CREEP * (1 + (this.streak / STREAK) ** 6);
    this.value += Math.min(step * earned, (this.value * FASTEST) / Math.max(running, 2));
  }

  /** The level has turned out to be `doubt` of itself off, or more. */
  hurry(doubt: number): void {
    this.haste = Math.max(this.haste, doubt);
  }

  cut(to: number, pause: number): void {
    this.value = Math.min(this.value, to);
    if (this.streak > 0) this.haste /= 4;
    this.streak = 0;
    this.spacing = Math.min(pause / 2, 1000);
  }
}
