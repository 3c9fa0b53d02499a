// The `burst` of a rate limit. Invariant: the bucket never holds more than it would
// if every start had been charged its final cost from the first.

/** More lows than this are merged, which only makes a refund smaller. */
const MOST_LOWS = 32;

export class TokenBucket {
  /** What it lacked of being full at the time `at`. A cost above its size takes this past that. */
  private missing = 0;
  private at = -Infinity;
  /** The least that it has lacked before each of the latest takings, for as long as that is the least since. */
  private readonly lows: {index: number; missing: number}[] = [];

  constructor(
    private readonly size: number,
    private readonly msPerToken: number,
  ) {}

  /** When it has this many tokens, or failing that is full. */
  readyAt(tokens: number): number {
    const short = this.missing - Math.max(this.size - tokens, 0);
    // The nanosecond is for rounding: three thirds of a second must end at the second.
    return short > 0 ? this.at + short * this.msPerToken - 1e-6 : -Infinity;
  }

  /** `index` tells this taking from the others, and never goes down. */
  take(tokens: number, time: number, index: number): void {
    const {lows} = this;
    this.refill(time);
    while (lows.length > 0 && lows.at(-1)!.missing >= this.missing) lows.pop();
    if (lows.push({index, missing: this.missing}) > MOST_LOWS)
      lows[1]!.missing = lows.shift()!.missing;
    this.missing += tokens;
  }

  /** Gives back what has not been refilled since that taking. What would have overflowed the bucket is gone. */
  refund(tokens: number, time: number, index: number): void {
    const {lows} = this;
    this.refill(time);
    const since = lows.filter(low => low.index > index);
    const back = Math.min(tokens, this.missing, ...since.map(low => low.missing));
    this.missing -= back;
    for (const low of since) low.missing -= back;
  }

  private refill(time: number): void {
    this.missing = Math.max(this.missing - ((time - this.at) / this.msPerToken || 0), 0);
    this.at = time;
  }
}
