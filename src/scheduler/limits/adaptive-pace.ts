// Learns how fast the other side lets attempts go. Servers limit how many run or how many start, and
// do not say which, so it keeps a level for each and works out which one a refusal is about.
// Invariant: a level grows only by successes around which it has held a task back.
//
// The numbers were tuned together on the servers of `npm run bench -- jobs`. Rerun that after a change.

import type {PaceSnapshot} from '../types.js';
import type {Ending, Limit, LimitHost, Permit} from './limit.js';
import {PaceLevel, STEP} from './pace-level.js';

export const FIRST_CONCURRENCY = 4;
/** Refusals that are fewer starts apart than this are not chance. */
const CLOSE = 15;
/** A server that asks for a longer pause is not just out of slots. */
const LONGEST_SLOT_PAUSE_MS = 5000;
/** Before any attempt has succeeded. */
const GUESSED_LATENCY_MS = 200;
/** Timers are this inexact, so starts may catch up by as much. */
const CATCH_UP_MS = 2;
/** Below the first rate cuts are gentle, so that the end of an outage is noticed soon. */
const [SLOW_RATE, LOWEST_RATE] = [1 / 2000, 1 / 60_000];
const REMEMBERED_MS = 60_000;

interface Start {
  readonly index: number;
  readonly at: number;
  /** The attempts that ran, itself included. */
  readonly among: number;
  readonly timeout: number;
  /** The levels' `holds` at the start before. */
  readonly slotHolds: number;
  readonly rateHolds: number;
}

/** Our count of what runs is a little off the server's, since replies are on their way. */
const blur = (among: number): number => Math.floor(among / 30);

export class AdaptivePace implements Limit {
  private readonly slots = new PaceLevel(FIRST_CONCURRENCY);
  private readonly rate = new PaceLevel(Infinity);
  private slowStart = true;
  private running = 0;
  private latest = {index: 0, at: -Infinity, slotHolds: 0, rateHolds: 0};
  private nextStartAt = -Infinity;
  private readonly latency = {mean: GUESSED_LATENCY_MS, lowest: Infinity, samples: 0};
  /** The most that ran together and succeeded of late, and the same for a span that has begun since. */
  private readonly accepted = {most: 0, next: 0, age: 0, newest: 0};
  /** The latest refusal, how many starts lay between it and the one before, and when it was acted on. */
  private readonly refused = {index: -Infinity, gap: Infinity, at: -Infinity, among: Infinity};
  /** The first of the refusals since the last success, and the rate before it. */
  private readonly outage = {index: -1, rate: 0, isTotal: false};

  /** `pauseFor` gives `undefined` for an error that is no pushback. */
  constructor(
    private readonly host: LimitHost,
    private readonly pauseFor: (error: unknown) => number | undefined,
  ) {}

  blockedUntil(_cost: unknown, time: number): number | undefined {
    const {running} = this;
    if (running + 1 > this.slots.value) return (this.slots.holds++, Infinity);
    if (this.nextStartAt > time) return (this.rate.holds++, this.nextStartAt);
    if (this.slowStart || running === 0 || running < this.accepted.most) return undefined;
    // A start that tries for one more is spaced out, so that its refusal cannot be about the rate.
    const at = this.latest.at + this.latency.mean / (1.5 * (running + 1));
    return at > time + 1 ? at : undefined;
  }

  charge(_cost: unknown, at: number, timeout = Infinity): Permit {
    const {slotHolds, rateHolds} = this.latest;
    const index = this.latest.index + 1;
    const start = {index, at, among: ++this.running, timeout, slotHolds, rateHolds};
    this.latest = {index, at, slotHolds: this.slots.holds, rateHolds: this.rate.holds};
    this.nextStartAt = Math.max(this.nextStartAt, at - CATCH_UP_MS) + 1 / this.rate.value;
    return {
      sibling: undefined,
      ended: (ending, error, time) => this.ended(start, ending, error, time),
    };
  }

  forgottenAt(): number {
    return this.refused.at > -Infinity
      ? Math.max(this.latest.at, this.refused.at) + REMEMBERED_MS
      : -Infinity;
  }

  describe(): Omit<PaceSnapshot, 'key'> {
    const {slots, rate} = this;
    return {
      concurrency: Math.min(Math.floor(slots.value), this.host.concurrency()),
      perSecond: rate.value < Infinity ? rate.value * 1000 : null,
    };
  }

  private ended(start: Start, ending: Ending, error: unknown, time: number): void {
    const running = this.running--;
    if (ending === 'succeeded') return this.succeeded(start, running, time);
    if (ending === 'aborted') return;
    const pause = ending === 'timedOut' ? 0 : this.pauseFor(error);
    if (pause === undefined) return;
    if (pause > 0) this.host.pauseFor(pause);
    const {refused, accepted} = this;
    // Until something has got through there is no pace to cut, and the pause does the work.
    if (pause > 0 && accepted.most === 0) return;
    const gap = Math.abs(start.index - refused.index);
    // What started before the last cut says nothing about whether that was enough.
    const isNews = start.at >= refused.at;
    const wasTooMany = accepted.most > 0 && start.among > accepted.most - blur(start.among);
    if (ending === 'timedOut')
      this.cutSlots(Math.max(this.slots.value - 1, start.among / 2), start, gap, 0);
    else if (wasTooMany && pause <= LONGEST_SLOT_PAUSE_MS)
      this.cutSlots(
        (gap < CLOSE ? start.among : Math.floor(this.slots.value)) - 1,
        start,
        gap,
        pause,
      );
    else if (isNews || pause === 0) this.cutRate(start, running, gap, isNews, pause, time);
    refused.index = start.index;
    if (isNews) [refused.gap, refused.at] = [gap, time];
  }

  private succeeded(start: Start, running: number, time: number): void {
    const {slots, rate, latency, outage} = this;
    const ms = time - start.at;
    this.measure(start, ms, running);
    const [slotsCount, rateCounts] = [slots.counts(time), rate.counts(time)];
    if (ms > start.timeout / 2 && ms > 2 * latency.lowest && latency.mean > start.timeout / 3.3) {
      // A server that only queues: easing off now saves a round of timeouts.
      this.slowStart = false;
      return slots.cut(Math.max(1, slots.value - 0.2), 0);
    }
    if (start.among > this.refused.among + blur(start.among)) slots.hurry(0.2);
    if (slots.holds > start.slotHolds) {
      // Doubling each round would take a quick API through its whole burst in a blink.
      if (this.slowStart) slots.value += Math.min(1, 0.03 + latency.mean / 400);
      else if (slotsCount) slots.grow(1, running);
      slots.value = Math.min(slots.value, this.host.concurrency());
    }
    if (rate.holds === start.rateHolds) return;
    if (!outage.isTotal || rate.value >= outage.rate) {
      if (rateCounts) rate.grow(rate.value * this.rateStep(running), running);
    } else if (start.index > this.refused.index) {
      rate.value *= 1 + 1 / running;
      this.nextStartAt = Math.min(this.nextStartAt, this.latest.at + 1 / rate.value);
    }
  }

  private measure({among, index}: Start, ms: number, running: number): void {
    const {latency, accepted} = this;
    if (latency.samples === 0 && ms < GUESSED_LATENCY_MS) {
      // Any rate so far was made from the guess.
      this.rate.value *= GUESSED_LATENCY_MS / Math.max(ms, 1);
      this.outage.rate *= GUESSED_LATENCY_MS / Math.max(ms, 1);
    }
    latency.mean += (ms - latency.mean) / Math.min(++latency.samples, 30);
    latency.lowest = Math.min(latency.lowest, latency.mean);
    accepted.newest = Math.max(accepted.newest, index);
    accepted.most = Math.max(accepted.most, among);
    accepted.next = Math.max(accepted.next, among);
    if (++accepted.age <= Math.max(10, running)) return;
    accepted.most = accepted.next;
    accepted.next = accepted.age = 0;
  }

  private cutSlots(to: number, start: Start, gap: number, pause: number): void {
    if (gap + this.refused.gap < 2 * CLOSE || pause > 0) this.slowStart = false;
    this.refused.among = start.among;
    this.slots.cut(Math.max(1, to), pause);
  }

  private cutRate(
    start: Start,
    running: number,
    gap: number,
    isNews: boolean,
    pause: number,
    time: number,
  ): void {
    const {rate, refused, outage, accepted} = this;
    // A cut has to bite, so it starts from no more than twice the rate that there has been.
    const actual = Math.max(start.among, running, accepted.most) / Math.max(1, this.latency.mean);
    const from = Math.min(rate.value, 2 * actual);
    const spread = Math.max(gap, refused.gap, 1);
    if (accepted.newest > outage.index)
      Object.assign(outage, {index: start.index, rate: from, isTotal: false});
    else if (spread === 1) outage.isTotal = true;
    // One refusal in every `spread` starts means that the rate is that part too high.
    const excess = isNews ? Math.min(1 / spread, from > SLOW_RATE ? 0.5 : 0) : 0;
    let to = from * (1 - Math.max(excess, pause > 0 ? STEP : this.rateStep(running)));
    // From pause to pause, what got through in between shows the rate far better.
    const since = time - refused.at;
    if (gap > 1 && since < 3 * pause) to = Math.min(to, (5 * gap) / since);
    const doubt = 1 - to / rate.value - STEP;
    rate.cut(Math.max(to, LOWEST_RATE), pause);
    rate.hurry(doubt);
  }

  /** The more that are under way, the more refusals come before a cut shows. */
  private rateStep(running: number): number {
    return Math.min(STEP, 3 / running);
  }
}
