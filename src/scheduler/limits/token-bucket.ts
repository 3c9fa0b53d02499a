// The `burst` of a rate limit. Invariant: the bucket never holds more than its size.

export class TokenBucket {
  /** What it lacked of being full at the time `at`. A cost above its size takes this past that. */
  private missing = 0;
  private at = -Infinity;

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

  /** Fewer than none are given back. */
  take(tokens: number, time: number): void {
    const left = this.missing - ((time - this.at) / this.msPerToken || 0);
    this.missing = Math.max(Math.max(left, 0) + tokens, 0);
    this.at = time;
  }
}
