// Follows one limit that a server announces.
//
// The reply to the latest start is the anchor. What is left now is what that said, less what has started
// since, plus what has come back. Whatever else has drawn on the limit between two anchors is put down to
// other clients, or to calls that use more than their cost says, and then each start counts for more. Requests
// arrive out of order, so a reply is taken to agree with our own count whenever some order explains it.

import type {Cost} from '../../scheduler/index.js';
import type {Announcement} from '../announcements.js';
import {facetBetween, type Route, type Scope} from '../routes.js';
import {isTooLong} from '../times.js';

/** An attempt in the log of a ceiling. */
export interface Entry {
  readonly index: number;
  at: number;
  cost: Cost;
  readonly route?: Route | undefined;
  isRunning: boolean;
  heardAt?: number;
  /** By the gauge's name, once its reply has announced any. */
  readings?: Map<string, Reading | undefined>;
}

export interface Reading {
  readonly entry: Entry;
  readonly heardAt: number;
  remaining: number;
  /** When its window ends, or its bucket is full. */
  resetAt: number;
  /** The reset as the reply gave it. */
  readonly resetMs: number;
  readonly isRefusal: boolean;
  /** What it would say by our own count, if requests arrived in order and nobody else sent any. */
  expected?: number;
}

/** Requests that start this close together may arrive in any order. */
export const REORDER_MS = 500;
/** How much of the last starts, and for how long, other clients are remembered. */
const MEMORY = {starts: 40, ms: 120_000};
/** However much others take, we claim this part of the requests. */
const LEAST_SHARE = 1 / 8;
/** A limit is not believed after this many replies that cannot be true, until many more that can. */
const MOST_DOUBTS = 2;
/** What it would hold back then goes at first with this gap, so that the pace hears of refusals before all have gone. */
const EASING = {gapMs: 50, halvingMs: 200};
/** A route that is likely to be under a limit waits this long with it. */
const GUESS_MS = 65_000;
const SCOUT_MS = 1000;
/** A window's end is reckoned up to this much late, to be on the safe side. */
const SLACK_MS = 5000;

export abstract class Gauge {
  protected anchor!: Reading;
  /** What the anchor leaves, after the earlier starts that it may not have counted. */
  protected anchorLevel = 0;
  /** What one unit of our starts takes from the limit, with all that others do meanwhile. */
  protected weight = 1;
  protected lastStartAt = -Infinity;
  private sharedUntil = -Infinity;
  private own = 0;
  private total = 0;
  private doubts = 0;
  private doubtedAt = -Infinity;
  /** How many served requests in a row were told the same, from the first. It is -1 once one was not, or a refusal bore it out. */
  private unchanged = 0;
  /** For a task without a cost in the limit's unit. */
  private usualAmount = 1;
  /** The latest start on a route of which it is not known whether the limit covers it. */
  private scout: Entry | undefined = undefined;

  constructor(
    readonly name: string,
    readonly said: Announcement,
    /** In the order of their starts. */
    private readonly log: readonly Entry[],
    readonly scope: Scope,
  ) {}

  /** Goes back to the anchor. */
  protected abstract rewind(): void;
  /** Counts a start of this much. Returns what is left. */
  protected abstract spend(amount: number, time: number): number;
  protected abstract opensAt(need: number, time: number): number;
  /** Learns from a new reading, and makes it more exact than the reply was. */
  protected abstract refine(reading: Reading, said: Announcement): void;
  /** What `earlier` would say at the start of `later` if nobody had drawn on the limit, or NaN after a reset. */
  protected abstract carried(earlier: Reading, later: Reading): number;
  /** A newer anchor is about to be taken. */
  protected moveTo?(reading: Reading, ownSince: (at: number) => number): void;
  /** When it has nothing more to say. */
  abstract get forgottenAt(): number;

  get anchorIndex(): number {
    return this.anchor.entry.index;
  }

  isOver(time: number): boolean {
    return time >= this.anchor.resetAt;
  }

  mayCount(route: Route | undefined): boolean {
    return route === undefined || this.scope.covers(route) !== false;
  }

  mayCover(route: Route | undefined): boolean {
    return route === undefined || this.scope.mayCover(route);
  }

  /** The longest that it holds a request which it may cover. Beyond that one goes at a time, to find out. */
  patienceWith(route: Route | undefined): number {
    if (route === undefined || this.scope.covers(route)) return Infinity;
    return this.scope.isLikely(route) ? GUESS_MS : 0;
  }

  private get isBelieved(): boolean {
    return this.doubts < MOST_DOUBTS && this.unchanged <= MOST_DOUBTS;
  }

  protected isShared(time: number): boolean {
    return time < this.sharedUntil;
  }

  blockedUntil(cost: Cost, time: number, patienceMs = Infinity): number | undefined {
    if (time >= this.forgottenAt) return undefined;
    const at = this.opensAt(this.amountOf(cost) * this.weight, time);
    if (at <= time || (at < Infinity && isTooLong(at - time - SLACK_MS))) return undefined;
    const {scout, lastStartAt} = this;
    if (!this.isBelieved) {
      const gapMs = EASING.gapMs / 2 ** ((lastStartAt - this.doubtedAt) / EASING.halvingMs);
      return gapMs >= 1 && time < lastStartAt + gapMs ? lastStartAt + gapMs : undefined;
    }
    // Only a reply can tell more, so with none to come one task has to fetch it.
    if (at === Infinity)
      return this.since(this.anchor).some(it => it.isRunning && this.countOf(it)) ? at : undefined;
    if (at - time < patienceMs) return at;
    return scout?.isRunning && !scout.readings ? Math.min(at, scout.at + SCOUT_MS) : undefined;
  }

  charge(entry: Entry): void {
    const {cost, at, route} = entry;
    if (route && !this.scope.covers(route)) this.scout = entry;
    this.lastStartAt = at;
    const amount = this.amountOf(cost);
    this.usualAmount += (amount - this.usualAmount) / (this.usualAmount === 1 ? 1 : 8);
    this.spend(amount * this.weight, at);
  }

  /**
   * Narrows its scope if a served request shows that the server keeps more than one count of this limit. That takes
   * a number which one count cannot give, and which the requests like this one explain by themselves.
   */
  tellApart({limit, remaining, reset, unit, isBucket}: Announcement, entry: Entry): void {
    const {anchor, log} = this;
    const [{route}, heardAt, used] = [entry, entry.heardAt!, limit - remaining];
    const isCurrent = (it: Reading): boolean =>
      isBucket || heardAt < it.resetAt - reset.stepMs - REORDER_MS;
    if (!route || unit || used > log.length || !isCurrent(anchor)) return;
    const served = log
      .flatMap(({readings}) => readings?.get(this.name) ?? [])
      .filter(it => !it.isRefusal && isCurrent(it));
    const earlier = [anchor, ...served];
    const most = (it: Reading): number => this.carried(it, {...it, heardAt}) + Number(isBucket);
    const hasRisen = earlier.some(it => it.heardAt <= entry.at && remaining > most(it));
    const counted = Math.max(used, ...served.map(it => limit - it.remaining));
    const refilled = Math.max(0, ...served.map(it => most(it) - it.remaining));
    // One request may be free, but hardly two, or a third of all.
    const isOverfull = served.length + 1 - counted - refilled >= Math.max(2, counted / 2);
    if (!hasRisen && !isOverfull) return;
    const others = earlier.flatMap(it => it.entry.route ?? []);
    const facet = facetBetween(route, others);
    if (facet && used <= log.filter(it => it.route && facet(it.route) === facet(route)).length)
      this.scope.narrow(facet, anchor.entry.route ?? route);
  }

  hear(said: Announcement, entry: Entry, heardAt: number, isRefusal: boolean): void {
    const {remaining} = said;
    const resetMs = said.reset.ms;
    const reading = {entry, heardAt, remaining, resetAt: heardAt + resetMs, resetMs, isRefusal};
    this.refine(reading, said);
    entry.readings!.set(this.name, reading);
    const missing = said.limit - remaining;
    const isFullButForIt = missing > 0 && missing <= this.amountOf(entry.cost);
    if (isRefusal && remaining < 1) this.unchanged = -1;
    else if (!isRefusal && this.unchanged >= 0)
      this.unchanged =
        remaining === this.said.remaining && !isFullButForIt ? this.unchanged + 1 : -1;
    if (this.anchor === undefined) this.begin(reading);
    else if (entry.index > this.anchorIndex) this.advance(reading);
    else if (entry.index === this.anchorIndex) this.anchor = reading;
    this.recount();
  }

  /** Works out anew what is left, since what a start counts for has changed. */
  recount(): void {
    // A bucket that is counted low costs no time, since it refills all the while.
    this.anchorLevel = this.levelAt(this.anchor, this.weight, !this.said.isBucket);
    this.rewind();
    for (const entry of this.since(this.anchor))
      this.spend(this.countOf(entry) * this.weight, entry.at);
  }

  private begin(reading: Reading): void {
    const {unit, limit} = this.said;
    const {cost, index} = reading.entry;
    this.anchor = reading;
    reading.expected = limit - sum(this.log.map(it => (it.index <= index ? this.countOf(it) : 0)));
    // A first guess at what a call uses.
    if (unit !== undefined && givenAmount(cost, unit) === undefined)
      this.weight = Math.max(1, Math.min((limit - reading.remaining) / index, limit / 50) || 1);
  }

  private advance(reading: Reading): void {
    const {anchor, said} = this;
    const between = this.since(anchor).filter(({index}) => index <= reading.entry.index);
    const ownSince = (at: number): number =>
      sum(between.filter(entry => entry.at >= at).map(entry => this.countOf(entry)));
    const carried = this.carried(anchor, reading);
    if (!Number.isNaN(carried)) {
      this.anchorLevel = this.levelAt(anchor, 1);
      this.rewind();
      let expected = NaN;
      for (const entry of between) expected = this.spend(this.countOf(entry), entry.at);
      reading.expected = expected;
      const isInOrder = anchor.heardAt <= reading.entry.at && !reading.isRefusal;
      // A request that was served has to show in what is left. Two that overlapped may differ by any amount.
      const isImpossible = reading.remaining >= carried + Number(said.isBucket);
      if (isInOrder && !said.unit) this.judge(isImpossible, reading.heardAt);
      const others = Math.max(0, expected) - Math.max(0, this.levelAt(reading, 1));
      this.weigh(ownSince(-Infinity), others, reading);
    }
    const isSurprise = reading.isRefusal && reading.remaining < 1 && !(carried < 1);
    if (isSurprise && anchor.heardAt <= reading.entry.at) this.share(reading);
    this.moveTo?.(reading, ownSince);
    this.anchor = reading;
  }

  private judge(isImpossible: boolean, time: number): void {
    if (this.isBelieved) this.doubtedAt = time;
    this.doubts = Math.max(0, this.doubts + (isImpossible ? 1 : -0.1));
    if (isImpossible && this.doubts >= MOST_DOUBTS) this.doubts = 2 * MOST_DOUBTS;
  }

  protected weigh(own: number, others: number, reading: Reading): void {
    const {unit, isBucket} = this.said;
    const kept = Math.exp(-own / (MEMORY.starts * this.usualAmount));
    this.own = this.own * kept + own;
    this.total = this.total * kept + own + others;
    if (this.own === 0) return;
    // A bucket's level is known only to the nearest whole.
    const isMore = this.total - this.own > (isBucket ? 1.5 : 0.9) + this.own / 50;
    const weight = this.total / this.own;
    this.weight = unit ? Math.max(weight, 0.01) : isMore ? Math.min(weight, 1 / LEAST_SHARE) : 1;
    if (isMore) this.share(reading);
  }

  private share({heardAt, resetAt}: Reading): void {
    this.sharedUntil = Math.max(heardAt, resetAt) + MEMORY.ms;
  }

  /** What is left once all the starts up to the reading's have arrived, and none after it. */
  protected levelAt(reading: Reading, weight: number, trustsOwnCount = true): number {
    const {remaining, expected = NaN, heardAt, entry} = reading;
    const least = remaining - this.uncounted(reading) * weight;
    if (this.said.unit) return least;
    // A request on an open connection overtakes those that have to connect, however long that takes.
    if (expected < least)
      return Math.max(expected, remaining - this.uncounted(reading, true) * weight);
    if (!trustsOwnCount || this.isShared(heardAt) || !(expected > least)) return least;
    const overtakers = this.since(reading).filter(({at, readings, isRunning}) => {
      const other = readings?.get(this.name);
      if (at >= heardAt || at - entry.at >= this.overtakingMs) return false;
      return other ? this.carried(reading, other) < other.remaining : isRunning;
    });
    return expected <= remaining + sum(overtakers.map(it => this.countOf(it))) ? expected : least;
  }

  /** The starts just before it that may have arrived after it. With `ofAnyAge`, also older ones that the limit surely covers. */
  private uncounted(reading: Reading, ofAnyAge = false): number {
    const {log} = this;
    const {index, at} = reading.entry;
    let amount = 0;
    for (let i = index - log[0]!.index - 1; i >= 0; i--) {
      const entry = log[i]!;
      if (!ofAnyAge && entry.at <= at - REORDER_MS) break;
      const other = entry.readings?.get(this.name);
      const mayBeLater = other
        ? other.heardAt > at && this.carried(other, reading) < reading.remaining
        : entry.isRunning &&
          (at - entry.at < this.overtakingMs ||
            (ofAnyAge && (!entry.route || this.scope.covers(entry.route))));
      if (mayBeLater) amount += this.countOf(entry);
    }
    return amount;
  }

  /** How far a request is taken to overtake one whose reply is still to come. */
  protected abstract get overtakingMs(): number;

  private since({entry}: Reading): Entry[] {
    return this.log.slice(Math.max(0, entry.index - this.log[0]!.index + 1));
  }

  /** A reply that speaks only of other limits has not drawn on this one. */
  private countOf({readings, cost, route}: Entry): number {
    return (readings?.has(this.name) ?? this.mayCount(route)) ? this.amountOf(cost) : 0;
  }

  private amountOf(cost: Cost): number {
    const {unit} = this.said;
    return unit === undefined ? 1 : (givenAmount(cost, unit) ?? this.usualAmount);
  }
}

const sum = (numbers: number[]): number => numbers.reduce((a, b) => a + b, 0);

function givenAmount(cost: Cost, unit: string): number | undefined {
  if (typeof cost === 'number') return undefined;
  const {input, output} = cost;
  return (
    cost[unit] ??
    (unit === 'tokens' && (input ?? output) !== undefined
      ? (input ?? 0) + (output ?? 0)
      : undefined)
  );
}
