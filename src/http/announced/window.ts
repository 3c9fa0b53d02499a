// A limit that has no more until its reset. It is used at once, and then waited out.

import type {Announcement} from '../announcements.js';
import {Gauge, type Reading, REORDER_MS} from './gauge.js';

/** For a request to reach the server, which is when its reset is counted from. */
const TRAVEL_MS = 100;
const CONNECT_MS = 1000;
/** With other clients about, this part of our share may be under way at once. The rest is spread over the window. */
const AT_ONCE = 1 / 3;

export class Window extends Gauge {
  /** What a reset has been seen to bring. Until then one request goes to find out. */
  private refill: number | undefined = undefined;
  /** The longest that a window has been seen to last. A refusal's reset may be that of a ban, so it only stands in. */
  private readonly seenMs = {served: 0, refused: 0};
  /** A refusal has shown that resets count from the reply, and not from the request's arrival. */
  private isLate = false;
  /** The window that the last start was in: what is left, what it had, and from when until when, and what may have fallen into the next. */
  private now = {level: 0, first: 0, since: 0, until: 0, late: 0};

  get forgottenAt(): number {
    return this.anchor.resetAt + Math.max(60_000, this.lengthMs);
  }

  private get lengthMs(): number {
    return this.said.windowMs || this.seenMs.served || this.seenMs.refused;
  }

  protected get overtakingMs(): number {
    return Math.min(REORDER_MS, this.lengthMs / 20);
  }

  protected rewind(): void {
    const {anchorLevel: level, anchor} = this;
    this.now = {level, first: level, since: anchor.entry.at, until: anchor.resetAt, late: 0};
  }

  protected spend(amount: number, time: number): number {
    this.now = this.windowAt(time);
    if (time > this.now.until - this.said.reset.stepMs - 2 * TRAVEL_MS) this.now.late += amount;
    return (this.now.level -= amount);
  }

  protected opensAt(need: number, time: number): number {
    const {level, first, since, until} = this.windowAt(time);
    // Whatever it costs, one request fits a new window.
    if (level === first && since >= this.anchor.resetAt) return time;
    if (level < need) return until;
    const part = (first - level + need) / first;
    if (!this.isShared(time) || part <= AT_ONCE || until === Infinity) return time;
    return since + ((until - since) * (part - AT_ONCE)) / (1 - AT_ONCE);
  }

  private windowAt(time: number): Window['now'] {
    const {now, refill, lengthMs} = this;
    if (time < now.until) return now;
    if (refill === undefined)
      return {level: 0, first: 0, since: now.until, until: Infinity, late: 0};
    const since = now.until + Math.floor((time - now.until) / lengthMs) * lengthMs;
    return {
      level: refill - (since === now.until ? now.late : 0),
      first: refill,
      since,
      until: since + lengthMs,
      late: 0,
    };
  }

  protected refine(reading: Reading, {reset}: Announcement): void {
    const {entry, heardAt: time, isRefusal} = reading;
    const {anchor} = this;
    const countsFromReply = reset.isMoment || this.isLate;
    // The first requests of a job, and those after a long wait, have to connect first.
    const travelMs = Math.max(this.refill === undefined ? CONNECT_MS : TRAVEL_MS, reset.ms / 20);
    reading.resetAt = (countsFromReply ? time : Math.min(time, entry.at + travelMs)) + reset.ms;
    // A window has begun a little before our first request in it.
    const seenMs =
      reset.ms + (countsFromReply ? Math.max(0, time - entry.at - TRAVEL_MS) : 0) + 1.5 * TRAVEL_MS;
    const kind = isRefusal ? 'refused' : 'served';
    this.seenMs[kind] = Math.max(this.seenMs[kind], seenMs);
    if (anchor === undefined || Number.isNaN(this.carried(anchor, reading))) return;
    // Seconds are rounded up, so the soonest end that is certain is the best. A moment may wobble, so there it is the last.
    reading.resetAt =
      reset.isMoment || anchor.resetAt <= entry.at
        ? Math.max(anchor.resetAt, reading.resetAt)
        : Math.min(anchor.resetAt, time + reset.ms);
  }

  protected carried(earlier: Reading, later: Reading): number {
    const apart = Math.abs(later.resetAt - earlier.resetAt);
    const {stepMs, isMoment} = this.said.reset;
    const rounding = Math.min(stepMs * (isMoment ? 2 : 1) + 2 * TRAVEL_MS, this.lengthMs * 0.8);
    // A reset that is always as far off ends no window.
    const isSame = apart < rounding || later.heardAt < earlier.resetAt - stepMs - 2 * TRAVEL_MS;
    return isSame ? earlier.remaining : NaN;
  }

  protected override moveTo(reading: Reading, ownSince: (at: number) => number): void {
    const {anchor, said, lengthMs} = this;
    const {at} = reading.entry;
    if (at < anchor.resetAt) return;
    const lateEnd = anchor.heardAt + anchor.resetMs;
    if (reading.isRefusal && Math.abs(reading.resetAt - lateEnd) < TRAVEL_MS + said.reset.stepMs)
      this.isLate = true;
    const own = ownSince(at - ((at - anchor.resetAt) % lengthMs));
    const seen = reading.remaining + own * this.weight;
    // A sliding window gives back little at a time. One that gives more has been drawn on by others.
    const isWhole = reading.remaining > 0 && seen > said.limit / 4;
    this.refill = isWhole ? said.limit : reading.remaining + Math.min(own, 1);
    if (!isWhole || !Number.isNaN(this.carried(anchor, reading))) return;
    reading.expected = said.limit - own;
    const level = Math.max(reading.remaining, this.levelAt(reading, 1));
    this.weigh(own, Math.max(0, reading.expected - level), reading);
  }
}
