// Lets attempts through as fast as the other side takes them.
//
// A refusal alone changes nothing. More refusals than noise explains are an overload. Everything is then held
// for a while, and one start goes alone to see whether it is over. An overload also sets a lease on the rate,
// just under what was being accepted, and one on the attempts at once if more than usual were running.
//
// Invariants: its memory is bounded, and it is never closed without a time at which it opens.

import type {Obstacle} from '../limits/limit.js';
import {History, type Start} from './history.js';
import {Lease} from './lease.js';
import * as tuning from './tuning.js';

/** What a failed attempt says about the other side. */
export interface Refusal {
  /** `limit` is a 429, `busy` any other pushback, and `down` a failure that slowing down cannot mend. */
  readonly kind: 'limit' | 'busy' | 'down' | 'timeout';
  /** The wait that it asked for, or 0. */
  readonly hintMs: number;
  readonly error: unknown;
}

export interface Overload {
  /** The start that was refused first, and how. */
  readonly first: Start;
  readonly kind: Refusal['kind'];
  /** Since when nothing has got through. */
  readonly at: number;
  /** The attempts at once that it is put down to, if any. */
  readonly slots: number | undefined;
  /** The starts whose refusals showed it. */
  readonly evidence: readonly Start[];
  /** What held before it. A rate that has long been over is forgotten. */
  readonly before: Readonly<Pick<Gate, 'rate' | 'slots' | 'best'>>;
  refusals: number;
  readonly patientFrom: number;
  /** How long the one before it lasted, if that one's rate was still binding. */
  readonly expectedMs: number;
  /** The latest hold: when it began, and what the refusal that began it took and asked for. */
  hold: {readonly at: number; readonly replyMs: number; readonly hintMs: number};
  /** A start since then that is still running. */
  probe: Start | undefined;
}

export class Gate {
  starts = 0;
  running = 0;
  heldUntil = -Infinity;
  lastStartAt = -Infinity;
  lastEndAt = -Infinity;
  /** When the latest attempt started that has got through. */
  passedAt = -Infinity;
  /** From when patience is counted, while too few have got through for it to be a limit that is being kept to. */
  failingSince: number | undefined = undefined;
  /** The next start is to find out whether refusals go on. */
  isProbing = false;
  /** Starts a millisecond, and attempts at once. */
  rate = Lease.NONE;
  slots = Lease.NONE;
  /** Of the overloads in a row that came although the rate was binding: the most that got through, and at which rate. */
  best = {overall: 0, rate: 0};
  private overload: Overload | undefined = undefined;
  private readonly history = new History();
  private spell: Start['spell'] | undefined = undefined;
  /** The least time between two starts, while the first few after a hold go. */
  private probeGap = 0;
  /** From when the rate's gap is counted. */
  private turnAt = -Infinity;
  private idleMs = 0;
  private forgottenAt = -Infinity;
  /** The successes that are still to make up for refusals. */
  private owed = 0;

  /** A gate for all attempts begins with a few at once, and needs more evidence for a long hold. */
  constructor(private readonly isForAll: boolean) {}

  get opensAt(): number {
    const byRate = this.rate.dueAfter(this.turnAt);
    const bySlots = this.slots.reaches(this.running + 1);
    return Math.max(this.heldUntil, this.lastStartAt + this.probeGap, byRate, bySlots);
  }

  /** Why it is closed. Only a hold has a certain end, since a reply may open it sooner for the rest. */
  holdAt(time: number): Omit<Obstacle, 'cause'> {
    const until = this.heldUntil > time ? this.heldUntil : undefined;
    const overload = until ? this.overload : this.standing(time);
    if (overload === undefined) return {reason: 'pace', until};
    const {hold, kind, at: since} = overload;
    const isAsked = until && hold.hintMs > 0 && hold.at + hold.hintMs >= until;
    return {reason: isAsked ? 'retryAfter' : kind === 'limit' ? 'pace' : 'outage', until, since};
  }

  /** The overload that nothing has got past yet. A slow call need not end to show that it was accepted. */
  standing(time: number): Readonly<Overload> | undefined {
    const {overload} = this;
    if (overload === undefined || this.passedAt >= overload.hold.at) return undefined;
    const {probe, hold} = overload;
    const isAccepted =
      probe && time > probe.at + tuning.LONG_WAIT_MS + tuning.PROBE_REPLIES * hold.replyMs;
    return isAccepted ? undefined : overload;
  }

  start(at: number, isWitness: boolean, route?: unknown): Start {
    const couldAt = Math.max(this.lastEndAt, this.opensAt);
    if (this.starts > 0) this.idleMs += Math.max(0, at - couldAt - tuning.TIMER_MS);
    else if (this.isForAll)
      this.slots = new Lease(tuning.FIRST_CONCURRENCY, at, tuning.DOUBLING_MS, 1);
    if (this.owed === 0) this.failingSince = undefined;
    const gap = 1 / this.rate.at(at);
    const start = {
      index: ++this.starts,
      at,
      route,
      idleMs: this.idleMs,
      beside: this.running++,
      gap,
      isPaced: at - this.turnAt < 1.5 * gap + tuning.TIMER_MS,
      spell: (this.spell ??= {at, idleMs: this.idleMs, accepted: 0}),
      isWitness,
      isRunning: true,
      isRefused: false,
    };
    start.spell.accepted++;
    this.history.add(start);
    // Timers are late, and starts may catch up by as much.
    this.turnAt = Math.max(at - tuning.TIMER_MS, Math.min(at, this.turnAt + gap));
    this.lastStartAt = at;
    this.probeGap = this.probeGap > tuning.TIMER_MS ? this.probeGap / 2 : 0;
    this.isProbing = this.probeGap > 0;
    if (this.overload) this.overload.probe ??= start;
    return start;
  }

  /** Every start ends here, whatever else is then said of it. */
  ended(start: Start, time: number): void {
    this.running--;
    start.isRunning = false;
    this.lastEndAt = time;
    if (this.overload?.probe === start) this.overload.probe = undefined;
  }

  passed(start: Start, time: number): void {
    if (this.owed > 0) this.owed--;
    this.passedAt = Math.max(this.passedAt, start.at);
    if (start.spell !== this.spell) return;
    const ms = Math.max(1, time - start.at);
    this.probeGap = Math.min(this.probeGap, ms);
    if (this.overload === undefined) return;
    const {kind, hold, first} = this.overload;
    // A rate that rests on few starts may be an outage's. Many that get through take it back.
    if (kind === 'busy' && start.spell.accepted > Math.max(2, first.spell.accepted) ** 2)
      this.rate = this.rate.raised(2 * this.rate.value);
    // A server that queues can be given as many calls as keep its answers well within the timeout.
    const bearable = ((start.beside + 1) * hold.replyMs * tuning.QUEUE_PART) / ms;
    if (kind === 'timeout' && bearable > this.slots.value)
      this.slots = this.slots.raised(Math.min(bearable, this.slots.value + 1));
  }

  /** Returns whether a hold has begun. */
  refused(start: Start, {kind, hintMs}: Refusal, time: number): boolean {
    start.isRefused = true;
    start.spell.accepted--;
    // Patience does not begin before the end of the trouble could be heard of.
    const unheardMs = (tuning.REPLIES / 2) * (time - start.at);
    this.failingSince ??= start.at + unheardMs;
    this.owed = Math.min(this.owed + tuning.PASSES_PER_REFUSAL, 2 * tuning.RECENT);
    if (start.spell === this.overload?.first.spell) this.setLeases(this.overload);
    const heldAt = this.overload?.hold.at ?? this.forgottenAt;
    if (start.at < heldAt || !start.isWitness) return false;
    // A queue would have caught the later calls too.
    if (kind === 'timeout' && start.at < this.passedAt) return false;
    // Its turn goes to an untried task. Noise then costs no time, and a limit soon refuses several in a row.
    this.turnAt -= start.gap;
    this.isProbing = true;
    const hold = {at: time, replyMs: time - start.at, hintMs};
    if (this.overload && this.history.isUnbroken(heldAt, start)) {
      this.overload.hold = hold;
      this.overload.probe = undefined;
    } else {
      const refusals = this.history.excess(heldAt, start, hintMs, this.isForAll);
      const first = refusals.at(-1);
      if (first === undefined) return false;
      const at = refusals.filter(each => each.at >= this.passedAt).at(-1)?.at ?? start.at;
      if (this.rate.at(time - tuning.PATIENCE_MS) === Infinity) this.rate = Lease.NONE;
      this.overload = {
        first,
        kind,
        at,
        slots: this.slotsToBlame(first, kind),
        evidence: refusals,
        before: {rate: this.rate, slots: this.slots, best: this.best},
        refusals: refusals.length - 1,
        patientFrom: at + unheardMs,
        expectedMs: this.overload && first.isPaced ? this.heldUntil - this.overload.at : 0,
        hold,
        probe: undefined,
      };
    }
    const holdMs = Math.max(time - this.overload.at, this.overload.expectedMs) * tuning.HOLD_PART;
    this.heldUntil =
      time + Math.max(hintMs, tuning.SHORTEST_HOLD_MS, Math.min(holdMs, tuning.LONGEST_HOLD_MS));
    this.probeGap = Math.max(tuning.PROBE_REPLIES * hold.replyMs, 2 * tuning.TIMER_MS);
    this.turnAt = start.at;
    this.spell = undefined;
    this.setLeases(this.overload);
    return true;
  }

  /** The overload has turned out to say nothing about a limit. */
  forget(time: number): void {
    if (this.overload === undefined) return;
    this.forgottenAt = time;
    this.overload = undefined;
    this.rate = this.slots = Lease.NONE;
    this.heldUntil = -Infinity;
    this.probeGap = this.owed = 0;
  }

  private slotsToBlame(first: Start, kind: Refusal['kind']): number | undefined {
    // Older calls have outlasted the timeout, so they are in no queue and may stay open for good.
    if (kind === 'timeout') return 1 + this.running - this.history.runningAfter(first);
    const levels = this.history.acceptedBefore(first).map(start => start.beside);
    // While a rate is binding, slots are blamed only if more were running than before.
    const usual = levels
      .sort((a, b) => a - b)
      .at(first.isPaced && this.overload ? -1 : levels.length >> 1);
    return first.beside > (usual ?? Infinity) ? first.beside : undefined;
  }

  /** Worked out afresh at each of the overload's refusals. */
  private setLeases(overload: Overload): void {
    const {heldUntil} = this;
    const {first, kind, before, slots, hold} = overload;
    if (kind === 'down') return;
    // Time in which nothing wanted to start says nothing about the limit.
    const busyMs = (from: {at: number; idleMs: number}, to: number): number =>
      Math.max(1, to - from.at - (first.idleMs - from.idleMs));
    const recent = this.history.acceptedBefore(first).filter(({spell}) => spell === first.spell);
    const overall = Math.max(first.spell.accepted, 1) / busyMs(first.spell, heldUntil);
    const lately = recent[0] ? recent.length / busyMs(recent[0], first.at) : overall;
    const rate = overall * (lately / overall) ** tuning.RECENT_WEIGHT;

    const [heldMs, repliesMs] = [heldUntil - overload.at, tuning.REPLIES * hold.replyMs];
    const toldMs = hold.hintMs && Math.max(hold.hintMs, 1 / overall);
    const leastMs = Math.max(heldMs, repliesMs);
    const mostMs = Math.min(
      (tuning.STARTS_PER_REFUSAL * ++overload.refusals) / rate + tuning.LEASE_PER_HOLD * heldMs,
      Math.max(tuning.LONGEST_LEASE_MS, repliesMs, tuning.LEASE_PER_HOLD * toldMs),
    );
    if (slots !== undefined) this.slots = before.slots.next(slots, heldUntil, leastMs, mostMs);
    if (kind === 'timeout') return;

    // Where going slower has only got less through, as at a server that comes and goes, the cuts are taken back.
    const best = before.best.overall > overall ? before.best : {overall, rate: before.rate.value};
    const isInVain =
      this.isForAll && first.isPaced && best.overall > tuning.VAIN_CUT[kind] * overall;
    this.best = first.isPaced && !isInVain ? best : {overall: 0, rate: 0};
    // A first overload may be an outage or an earlier run's ban, if it names no limit or nothing got through before it.
    const isDoubted =
      this.isForAll &&
      before.rate === Lease.NONE &&
      ((kind === 'busy' && !hold.hintMs) || first.spell.accepted === 0);
    this.rate = before.rate.next(
      isInVain ? best.rate : tuning.MARGIN * rate,
      heldUntil,
      isDoubted ? repliesMs : leastMs,
      slots === undefined ? mostMs : Math.min(leastMs, mostMs),
    );
  }
}
