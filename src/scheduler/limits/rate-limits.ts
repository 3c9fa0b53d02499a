// Sliding-window rate limits over one record of starts, which a new set of limits can take over.
// Invariant: a window's `used` is the weight of the entries from its `oldest` to the newest.

import type {Cost, RateLimit} from '../types.js';
import {checkUnits, combine, unaffordable, weigh} from './cost.js';
import type {Obstacle, Limit, LimitHost, Permit} from './limit.js';
import {TokenBucket} from './token-bucket.js';

interface Window extends RateLimit {
  used: number;
  oldest: Entry | undefined;
  readonly bucket: TokenBucket | undefined;
}

/** Sums of fractional costs are inexact: 0.1 + 0.2 must still fit a limit of 0.3. */
const TOLERANCE = 1 + 1e-12;

/** Beyond so many starts in a window, those of one millisecond share an entry, which halves the cost of a limit that never binds. */
const MANY = 1024;

/** Starts, or with a `count` of 0 what one has turned out to cost on top. */
interface Entry {
  readonly index: number;
  readonly openedAt: number;
  at: number;
  cost: Cost;
  count: number;
  next: Entry | undefined;
}

/** What one attempt has in an entry. */
class Charge implements Permit {
  sibling: Permit | undefined = undefined;
  excess: Charge | undefined = undefined;

  constructor(
    private readonly limits: RateLimits,
    readonly entry: Entry,
    public cost: Cost,
  ) {}

  refund(): void {
    this.limits.lower(this, 0, 1, this.entry.at);
  }

  /** Dated from now, so the limit holds wherever in the function its request was sent. */
  called(time: number): void {
    this.entry.at = time;
  }

  checkCost(cost: Cost): void {
    checkUnits(this.limits.windows, cost);
  }

  setCost(cost: Cost): void {
    this.limits.correct(this, cost);
  }
}

const minus = (a: number, b: number): number => a - b;

export class RateLimits implements Limit {
  windows: readonly Window[] = [];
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
      for (let entry = this.first; entry; entry = entry.next)
        this.include(window, entry, weigh(window, entry.cost, entry.count));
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

  holdOf(cost: Cost, time: number): Obstacle | undefined {
    const until = this.blockedUntil(cost, time);
    if (until === undefined) return undefined;
    const each = this.windows.map(
      ({limit, unit, interval}) => `${[limit, unit].join(' ').trim()} in ${interval} ms`,
    );
    return {reason: 'rateLimit', cause: each.join(', '), until};
  }

  charge(cost: Cost, time: number, _trial?: unknown, count = 1): Charge {
    const entry = this.entryFor(cost, time);
    entry.cost = entry.cost === 0 ? cost : (entry.cost as number) + (cost as number);
    entry.count += count;
    for (const window of this.windows) this.include(window, entry, weigh(window, cost, count));
    return new Charge(this, entry, cost);
  }

  private entryFor(cost: Cost, time: number): Entry {
    const {last} = this;
    let needed = this.count + 1 - this.spare;
    let mayShare =
      typeof cost === 'number' && typeof last?.cost === 'number' && time - last.openedAt < 1;
    for (const {oldest, used, weighted, bucket} of this.windows) {
      needed = Math.min(needed, oldest?.index ?? Infinity);
      // A bucket has to tell each start from the next, to know what it can give back.
      mayShare &&=
        oldest !== undefined &&
        !(bucket && weighted) &&
        (weighted ? this.count - oldest.index : used) > MANY;
    }
    if (mayShare && this.windows.length > 0) return ((last!.at = time), last!);
    const entry = {
      index: this.count++,
      openedAt: time,
      at: time,
      cost: 0,
      count: 0,
      next: undefined,
    };
    if (last) last.next = entry;
    let first: Entry = this.first ?? entry;
    while (first.index < needed && first !== entry) {
      const {next} = first;
      first.next = undefined; // Or an attempt that hangs would keep every later entry.
      first = next!;
    }
    this.first = first;
    return (this.last = entry);
  }

  forgottenAt(): number {
    const at = this.last?.at ?? -Infinity;
    const ends = this.windows.map(({interval, bucket}) =>
      Math.max(at + interval, bucket?.readyAt(Infinity) ?? at),
    );
    return Math.max(...ends);
  }

  /** What was charged first is kept first, and what does not fit in that is charged as of now. */
  correct(start: Charge, cost: Cost): void {
    const time = this.host.now();
    let [last, rest] = [start, cost];
    for (let charge: Charge | undefined = start; charge; charge = charge.excess) {
      const kept = combine(charge.cost, rest, Math.min);
      rest = combine(rest, kept, minus);
      this.lower((last = charge), kept, 0, time);
    }
    if (typeof rest === 'number' ? rest > 0 : Object.values(rest).some(Boolean)) {
      last.excess = this.charge(rest, time, undefined, 0);
    }
    this.host.wake();
  }

  /** Takes a charge down to `cost`, and `starts` off its entry's count. */
  lower(charge: Charge, cost: Cost, starts: number, time: number): void {
    const {entry} = charge;
    const freed = combine(charge.cost, cost, minus);
    for (const window of this.windows) {
      const weight = weigh(window, freed, starts);
      if (entry.index >= (window.oldest?.index ?? Infinity)) window.used -= weight;
      window.bucket?.refund(weight, time, entry.index);
    }
    entry.cost = combine(entry.cost, freed, minus);
    entry.count -= starts;
    charge.cost = cost;
  }

  private include(window: Window, entry: Entry, weight: number): void {
    window.used += weight;
    window.bucket?.take(weight, entry.at, entry.index);
    window.oldest ??= entry;
  }
}
