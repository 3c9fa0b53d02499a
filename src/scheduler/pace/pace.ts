// Finds how fast the other side lets attempts go, and holds them back while it is down.
//
// The model: the other side has a limit, on attempts at once or on starts a second, and besides that it
// fails some share of attempts whatever the load. Passing the limit and an outage both look like a wall,
// so they take one path:
//
//              errors clearly above the noise,                 the hold has lasted
//     ┌──────┐ or a pause is asked for     ┌─────────┐         long enough   ┌──────────┐
//     │ open │ ──────────────────────────► │ holding │ ────────────────────► │ given up │
//     └──────┘                             └─────────┘                       └──────────┘
//        ▲        a probe passes: cut once      │             a success           │
//        └──────────────────────────────────────┴─────────────────────────────────┘
//
// open      Attempts start within the `Levels`, which grow while they are what holds tasks back.
// holding   One probe goes at a time, and it is a task that has tried least.
// given up  Attempts start within the levels again, and use up their retries or with `giveUpMs` get none.
//
// This file enforces. `Meter`, `Noise`, `Streak` and `Wall` measure, `rules.ts` and `Levels` decide, and
// `tuning.ts` has the numbers.
// Invariants: its memory is bounded, each attempt costs the same, and `blockedUntil` changes nothing.

import type {Ending, Limit, LimitHost, Trial} from '../limits/limit.js';
import type {Cost, PaceSnapshot} from '../types.js';
import type {Ceiling, Paced, PacePermit} from './ceiling.js';
import {Levels} from './levels.js';
import {Meter, type Start} from './meter.js';
import {Noise} from './noise.js';
import {changesNothing, isSilence, type Kind, needsCheck, quietMs, slotsForQueue} from './rules.js';
import {Streak} from './streak.js';
import * as tuning from './tuning.js';
import {Opening, Wall} from './wall.js';

/** What a failed attempt says about the other side. `pauseMs` is the pause that it has asked for, or 0. */
export interface Trouble {
  readonly kind: Kind;
  readonly pauseMs: number;
}

export interface PaceOptions {
  /** `undefined` for an error that is the task's own. May throw. */
  readonly troubleOf: (error: unknown) => Trouble | undefined;
  readonly giveUpMs: number | undefined;
  readonly hear: ((error: unknown, pace: Paced, start: Start) => void) | undefined;
}

const TIMEOUT: Trouble = {kind: 'timeout', pauseMs: 0};

export class AdaptivePace implements Limit, Paced {
  ceiling: Ceiling | undefined = undefined;
  readonly meter = new Meter();
  private readonly levels = new Levels();
  /** Made at the first failure of each kind. */
  private readonly noise = new Map<Kind, Noise>();
  private opening: Opening | undefined = undefined;
  private wall: Wall | undefined = undefined;
  private streak: Streak | undefined = undefined;
  private nextStartAt = -Infinity;
  /** The latest start that took the last slot. */
  private filledBy = 0;
  /** The latest start that was made at a safe level. */
  private safeUpTo = 0;
  /** The kind of the last silence, and whether pauses have turned out to come whatever the load. */
  private silence: Kind | undefined = undefined;
  private pausesAreNoise = false;

  constructor(
    readonly host: LimitHost,
    private readonly options: PaceOptions,
  ) {}

  blockedUntil(cost: Cost, time: number): number | undefined {
    const {meter, levels} = this;
    let at = this.nextStartAt;
    if (this.isFull) {
      const quiet = levels.isDoubling
        ? quietMs(meter.acceptMs, meter.running, meter.latency?.mean)
        : Infinity;
      at = Math.max(at, meter.lastStartAt + quiet);
    }
    if (this.isHolding(time))
      at = Math.max(at, Math.min(this.wall!.opensAt(meter), this.holdEndsAt(time)));
    if (at <= time && this.ceiling) at = this.ceiling.blockedUntil(cost, time);
    return at > time ? at : undefined;
  }

  yields(trial: Trial, time: number): number | undefined {
    return this.isHolding(time) ? this.wall!.standBack(trial.attempt, time) : undefined;
  }

  charge(cost: Cost, at: number, trial?: Trial): PacePermit {
    const {meter, levels} = this;
    if (this.streak?.isStale(at)) this.streak = undefined;
    if (this.isHolding(at) && this.wall!.probe && !this.wall!.suspectsHang(meter))
      this.probeLasted(this.wall!.probe);
    const opening = (this.opening ??= new Opening(1, at));
    if (this.wall === undefined) {
      if (this.isFull && levels.isDoubling) levels.doubleSlots(this.host.concurrency());
      const lateMs = at - this.nextStartAt;
      if (lateMs < Math.max(tuning.CATCH_UP_MS, 0.5 / levels.rate) && levels.rate < Infinity)
        levels.growRate(opening.failures);
      if (meter.running === 0 && meter.starts > 0)
        opening.since += Math.max(0, Math.min(lateMs, at - meter.lastEndAt));
    }
    const start = meter.start(at, cost, trial);
    this.ceiling?.charge(start);
    if (this.isFull) this.filledBy = start.index;
    if (this.isHolding(at)) this.wall!.send(start);
    if (this.wall === undefined) opening.started(start);
    if (this.wall === undefined && this.noise.size > 0) this.learnIfSafe(start);
    this.nextStartAt = Math.max(this.nextStartAt, at - tuning.CATCH_UP_MS) + 1 / levels.rate;
    return {
      sibling: undefined,
      pace: this,
      start,
      setCost: real => this.setCost(start, real),
      ended: (ending, error, time) => this.ended(start, ending, error, time),
    };
  }

  forgottenAt(): number {
    const learnt = this.noise.size > 0 ? this.meter.lastEndAt + tuning.REMEMBERED_MS : -Infinity;
    return Math.max(learnt, this.ceiling?.forgottenAt() ?? learnt);
  }

  /** The outage that is going on, if one is. */
  outage(time: number): {ms: number; error: unknown} | undefined {
    const {streak} = this;
    const isOn = this.wall !== undefined && streak?.isOutage && !streak.isStale(time);
    return isOn ? {ms: Math.round(time - streak.first.at), error: streak.error} : undefined;
  }

  /** For choosing the slowest: the longest outage, then the lowest rate, then the fewest slots. */
  speed(time: number): number {
    const {slots, rate} = this.levels;
    const outage = this.outage(time);
    return outage ? -outage.ms : rate < Infinity ? rate : 1e9 + slots;
  }

  describe(time: number): Omit<PaceSnapshot, 'key'> {
    const {slots, rate} = this.levels;
    const outage = this.outage(time);
    return {
      concurrency: this.isHolding(time) ? 1 : Math.min(Math.floor(slots), this.host.concurrency()),
      perSecond: rate < Infinity ? rate * 1000 : null,
      ...(outage && {outageMs: outage.ms}),
    };
  }

  private get isFull(): boolean {
    return this.meter.running + 1 > this.levels.slots;
  }

  private holdEndsAt(time: number): number {
    return this.streak === undefined || this.streak.isStale(time)
      ? Infinity
      : this.streak.holdEndsAt;
  }

  private isHolding(time: number): boolean {
    return this.wall !== undefined && time < this.holdEndsAt(time);
  }

  private learnIfSafe({index, weight}: Start): void {
    if (!this.levels.isSafe) return;
    this.safeUpTo = index;
    for (const noise of this.noise.values()) noise.learn(0, weight);
  }

  private setCost(start: Start, cost: Cost): void {
    if (this.ceiling === undefined) return;
    this.ceiling.setCost(start, cost);
    this.host.wake();
  }

  private ended(start: Start, ending: Ending, error: unknown, time: number): number | undefined {
    if (ending === 'failed') this.options.hear?.(error, this, start);
    this.ceiling?.ended(start, ending === 'succeeded');
    this.meter.ended(time);
    const isProbe = this.wall?.probe === start;
    if (isProbe) this.wall!.send(undefined);
    if (ending === 'aborted') return undefined;
    const trouble =
      ending === 'succeeded'
        ? undefined
        : ending === 'timedOut'
          ? TIMEOUT
          : this.options.troubleOf(error);
    if (trouble !== undefined) return this.failed(start, trouble, error, time, isProbe);
    // An error of the task's own shows as well as a success does that the other side is up.
    const endsStreak = this.streak !== undefined && start.index > this.streak.first.index;
    this.meter.passed(start);
    if (this.wall?.isBehind(start)) this.reopen(start);
    if (endsStreak) this.streak = undefined;
    if (ending === 'succeeded') this.succeeded(start, time - start.at);
    return undefined;
  }

  private succeeded(start: Start, ms: number): void {
    const {meter, levels} = this;
    meter.succeeded(start, ms);
    if (this.wall !== undefined) return;
    const timeout = start.trial?.policy?.timeout ?? Infinity;
    const bearable = slotsForQueue(
      {ms: (start.answeredAt ?? start.at + ms) - start.at, among: start.among, timeout},
      meter.latency!,
    );
    if (bearable < levels.slots) levels.lowerSlots(bearable);
    else this.growSlots(start);
  }

  private growSlots(start: Start, hungMs?: number): void {
    const {levels, meter} = this;
    if (this.filledBy >= start.index && levels.slots < this.host.concurrency())
      levels.growSlots(meter.latency?.mean ?? 0, hungMs);
  }

  /** Returns the least delay before the task's retry. */
  private failed(
    start: Start,
    {kind, pauseMs}: Trouble,
    error: unknown,
    time: number,
    isProbe: boolean,
  ): number {
    const {meter} = this;
    const isOvertaken = start.index < meter.newestPassed;
    // A task that is refused again while others get through waits alone, unless the pause costs them next to nothing.
    const isAlone = start.failedAs > 0 && start.failedAs < meter.newestPassed;
    const pauses = pauseMs > 0 && (!isAlone || pauseMs * this.levels.rate < tuning.CHEAP_PAUSE);
    meter.failed(start);
    if (pauses) this.host.pauseFor(pauseMs);
    const ms = time - start.at;
    // Few calls succeed while hanging ones have the slots, so those have to count toward growth.
    if (kind === 'timeout' && isOvertaken) this.growSlots(start, ms);
    // A queue or an outage would have caught the later calls too.
    if (kind === 'timeout' && (isOvertaken || (start.isSuspect && !isProbe))) return 0;
    if (kind === 'limit' || kind === 'busy') meter.refused(ms);
    if (!isOvertaken) this.extendStreak(start, kind, error, time + pauseMs);
    // What started before the last cut says nothing about whether that was enough.
    if (start.index <= this.opening!.index && this.opening!.index > 1) return pauseMs;

    const {wall, streak} = this;
    if (wall === undefined) {
      const isWall = this.isWall(start, kind, pauses);
      // Retries go first, so without a check they could all run out with nothing else having been tried.
      if (isWall || (!isOvertaken && !start.isFresh && needsCheck(meter.failuresInARow, pauses)))
        this.wall = new Wall(kind, start, ms, this.opening!, meter, !isWall);
    } else if (!isProbe) {
      wall.stragglerFailed(kind);
    } else if (!streak?.witnesses && meter.trustInRetries < tuning.LEAST_TRUST && start.isSuspect) {
      this.wall = undefined; // Only hopeless tasks are left.
    } else {
      const nextAt = wall.probeFailed(start, kind, ms, streak?.nextRetryAt(time) ?? time);
      streak?.expectAt(nextAt);
    }
    if (start.failedAs > 0 && !(isProbe && streak?.witnesses)) meter.retryFailed();
    if (pauses) this.wall?.pauseUntil(time + pauseMs);
    const hasGivenUp = this.wall !== undefined && !this.isHolding(time);
    return hasGivenUp && this.options.giveUpMs !== undefined ? Infinity : pauseMs;
  }

  private extendStreak(start: Start, kind: Kind, error: unknown, nextAt: number): void {
    const {meter} = this;
    // Slow calls that have not been refused are successes to come.
    const isBroken =
      this.wall === undefined &&
      this.streak !== undefined &&
      this.streak.othersUpTo(meter.starts) > meter.running + 1;
    if (isBroken) this.streak = undefined;
    if (start.isSuspect && this.streak === undefined) return;
    this.streak ??= new Streak(start, meter.newestPassed > 0, this.options.giveUpMs);
    this.streak.add(start, kind, error);
    this.streak.expectAt(nextAt);
  }

  /** Weighs a failure while the way is open. */
  private isWall(start: Start, kind: Kind, pauses: boolean): boolean {
    const noise = this.noiseOf(kind);
    const trust = start.isFresh ? 1 : this.meter.trustInRetries;
    this.opening!.failed(start, kind);
    const isAboveNoise = noise.failed(start, trust) && trust > tuning.LEAST_TRUST;
    if (start.index <= this.safeUpTo && kind !== 'timeout') noise.learn(start.weight * trust, 0);
    return (
      isAboveNoise ||
      (pauses && (start.isFresh || !start.isSuspect) && !this.pausesAreNoise) ||
      this.streak?.isProofUpTo(start.index) === true
    );
  }

  private noiseOf(kind: Kind): Noise {
    const noise =
      this.noise.get(kind) ??
      (kind === 'limit'
        ? new Noise(tuning.FIRST_SHARE_OF_429, tuning.SHARE_MEMORY)
        : new Noise(tuning.FIRST_SHARE, tuning.FIRST_SHARE_WEIGHT));
    this.noise.set(kind, noise);
    return noise;
  }

  /** The probe has run for longer than a refusal takes. After timeouts, that does not end an outage. */
  private probeLasted(probe: Start): void {
    if (this.wall!.kind !== 'timeout') {
      this.streak = undefined;
      this.meter.passed(probe);
    }
    this.reopen(probe);
  }

  private reopen(probe: Start): void {
    const {meter, levels} = this;
    const noise = this.noiseOf(this.wall!.kind);
    const cycle = this.wall!.cycle(probe, meter);
    const isCut = !changesNothing(cycle, this.silence === cycle.kind);
    if (isCut) {
      const share = levels.cut(cycle);
      if (share !== undefined) noise.prove(share);
      if (cycle.wasPaused) this.pausesAreNoise = share !== undefined;
    }
    meter.reopened(isCut, isCut && !isSilence(cycle));
    if (isSilence(cycle) && cycle.kind !== 'down') this.silence = cycle.kind;
    noise.reset(meter.nth);
    this.wall = undefined;
    this.opening = new Opening(probe.index, probe.at);
    this.nextStartAt = probe.at + 1 / levels.rate;
  }
}
