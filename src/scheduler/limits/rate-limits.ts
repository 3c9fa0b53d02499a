// Sliding-window rate limits over one record of starts, which a new set of limits can take over.
// Invariant: a window's `used` is the weight of the entries from its `oldest` to the newest.

import type {Cost, RateLimit} from '../types.js';
import {checkUnits, combine, unaffordable, weigh} from './cost.js';
import type {Limit, LimitHost, Permit} from './limit.js';
import {TokenBucket} from './token-bucket.js';

interface Window extends RateLimit {
  used: number;
  oldest: Entry | undefined;
  readonly bucket: TokenBucket | undefined;
}

/** Sums of fractional costs are inexact: 0.1 + 0.2 must still fit a limit of 0.3. */
const TOLERANCE = 1 + 1e-12;

/** A start, or with a `count` of 0 what one has turned out to cost on top. */
class Entry implements Permit {
  sibling: Permit | undefined = undefined;
  next: Entry | undefined = undefined;
  excess: Entry | undefined = undefined;

  constructor(
    private readonly limits: RateLimits,
    readonly index: number,
    public at: number,
    public cost: Cost,
    public count: number,
  ) {}

  refund(): void {
    this.limits.revise(this, 0, 0, this.at);
  }

  /** Dated from now, so the limit holds wherever in the function its request was sent. */
  called(time: number): void {
    this.at = time;
  }

  checkCost(cost: Cost): void {
    this.limits.check(cost);
  }

  setCost(cost: Cost): void {
    this.limits.correct(this, cost);
  }
}

export class RateLimits implements Limit {
  private windows: Window[] = [];
  private first: Entry | undefined = undefined;
  private last: Entry | undefined = undefined;
  private count = 0;

  /** `spare` entries are kept whatever their age, in case a longer window is set later. */
  constructor(
    private readonly host: Pick<LimitHost, 'now' | 'wake'>,
    private readonly spare = 0,
  ) {}

  /** Replaces the limits; the entries on record count against the new ones. */
  configure(limits: readonly RateLimit[]): this {
    this.windows = limits.map(({limit, interval, weighted, unit, burst}) => {
      const bucket = burst === undefined ? undefined : new TokenBucket(burst, interval / limit);
      const window = {limit, interval, weighted, unit, bucket, used: 0, oldest: undefined};
      for (let entry = this.first; entry; entry = entry.next) this.include(window, entry);
      return window;
    });
    return this;
  }

  refusal(cost: Cost): Error | undefined {
    return unaffordable(this.windows, cost);
  }

  blockedUntil(cost: Cost, time: number): number | undefined {
    let until = time;
    for (const window of this.windows) {
      const weight = weigh(window, cost);
      let {oldest} = window;
      for (; oldest && oldest.at + window.interval <= time; oldest = oldest.next) {
        window.used -= weigh(window, oldest.cost, oldest.count);
      }
      window.oldest = oldest;
      if (oldest === undefined) window.used = 0;
      else if (window.used + weight > window.limit * TOLERANCE) {
        until = Math.max(until, oldest.at + window.interval);
      }
      if (window.bucket !== undefined) until = Math.max(until, window.bucket.readyAt(weight));
    }
    return until > time ? until : undefined;
  }

  charge(cost: Cost, time: number, _timeout?: number, count = 1): Entry {
    const entry = new Entry(this, this.count++, time, cost, count);
    if (this.last) this.last.next = entry;
    this.last = entry;
    let needed = this.count - this.spare;
    for (const window of this.windows) needed = Math.min(needed, this.include(window, entry));
    let first = this.first ?? entry;
    while (first.index < needed && first !== entry) {
      const {next} = first;
      first.next = undefined; // Or an attempt that hangs would keep every later entry.
      first = next!;
    }
    this.first = first;
    return entry;
  }

  forgottenAt(): number {
    const at = this.last?.at ?? -Infinity;
    const ends = this.windows.map(({interval, bucket}) =>
      Math.max(at + interval, bucket?.readyAt(Infinity) ?? at),
    );
    return Math.max(...ends);
  }

  check(cost: Cost): void {
    checkUnits(this.windows, cost);
  }

  /** What was charged first is kept first, and what does not fit in that is charged as of now. */
  correct(start: Entry, cost: Cost): void {
    const time = this.host.now();
    let [last, rest] = [start, cost];
    for (let entry: Entry | undefined = start; entry; entry = entry.excess) {
      const kept = combine(entry.cost, rest, Math.min);
      rest = combine(rest, kept, (a, b) => a - b);
      this.revise((last = entry), kept, entry.count, time);
    }
    if (typeof rest === 'number' ? rest > 0 : Object.values(rest).some(Boolean)) {
      last.excess = this.charge(rest, time, undefined, 0);
    }
    this.host.wake();
  }

  revise(entry: Entry, cost: Cost, count: number, time: number): void {
    for (const window of this.windows) {
      const change = weigh(window, cost, count) - weigh(window, entry.cost, entry.count);
      if (entry.index >= (window.oldest?.index ?? Infinity)) window.used += change;
      window.bucket?.take(change, time);
    }
    entry.cost = cost;
    entry.count = count;
  }

  /** Returns the index of the window's oldest entry. */
  private include(window: Window, entry: Entry): number {
    const weight = weigh(window, entry.cost, entry.count);
    window.used += weight;
    window.bucket?.take(weight, entry.at);
    return (window.oldest ??= entry).index;
  }
}
