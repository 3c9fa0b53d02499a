// Finds how fast the other side lets attempts go, and holds them back while it is down.
//
// It is one `Gate`, used more than once. Every attempt passes the first, which believes only first attempts, so a
// task that always fails misleads nobody. A retry also passes a second, which believes only retries that were
// refused in the same way. That keeps retries from being used up when a limit is on some tasks alone, or when few
// tasks are left. Whenever a gate opens, the tasks that have tried least go first.
//
// Invariants: `blockedUntil` changes nothing; and an overload that nothing gets past is given up on in the end.

import type {Ending, LimitHost, Obstacle, Part, Permit, Trial} from '../limits/limit.js';
import type {Learner, PaceReport} from '../limits/learner.js';
import type {Cost, Key} from '../types.js';
import {Gate, type Refusal} from './gate.js';
import type {Start} from './history.js';
import * as tuning from './tuning.js';

export interface PaceOptions {
  /** `undefined` for an error that is the task's own. May throw. */
  readonly refusalOf: (error: unknown) => Refusal | undefined;
  readonly giveUpMs: number | undefined;
  /** A line about the error, without anything that the other side has chosen freely. */
  readonly describe: (error: unknown) => string;
  /** Gets an error first if tasks got through before its task was first refused, and none has since. */
  readonly onSuddenError: ((error: unknown) => void) | undefined;
}

/** Retries are told apart by their attempts up to this many. */
const MOST_TRIES = 16;

interface Admission {
  readonly start: Start;
  readonly trial: Trial | undefined;
  /** Its start in its second gate, if it is a retry. */
  readonly retry: {readonly gate: Gate; readonly start: Start} | undefined;
}

/** What the pace keeps with a task that has been refused. */
interface Refused {
  /** When its first such attempt started. */
  readonly since: number;
  /** The second gate of its next retry, if that needs one, and its latest start there. */
  readonly gate?: Gate;
  readonly name?: string;
  readonly index?: number | undefined;
}

const refusedOf = (trial: Trial | undefined): Refused | undefined => trial?.refused as Refused;

export class AdaptivePace implements Learner {
  readonly meter = new Gate(true);
  private readonly retryGates = new Map<string, Gate>();
  private hasSucceeded = false;
  private latest: Refusal | undefined = undefined;
  /** What shows that refusals are about load: a 429 or a timeout, and better still a retry that got through. */
  private hasMetLimit = false;
  private hasRetryPassed = false;
  /** If retries were last held while nothing got through: the successes still needed to show that the fault was not theirs. */
  private toAcquit = 0;

  constructor(
    private readonly host: LimitHost,
    private readonly options: PaceOptions,
  ) {}

  get isTroubled(): boolean {
    return this.latest !== undefined;
  }

  blockedUntil(_: Cost, time: number): number | undefined {
    const at = this.opensAt(time);
    return at > time ? at : undefined;
  }

  holdOf(_: Cost, time: number): Obstacle | undefined {
    return this.explain(this.meter, time, this.opensAt(time));
  }

  partFor(trial: Trial): Part | undefined {
    if (trial.attempt === 0) return undefined;
    const {gate, name} = refusedOf(trial) ?? {};
    const tries = Math.min(trial.attempt, MOST_TRIES);
    // Each comes a moment after those that have tried less.
    const at = (time: number): number => this.retryOpensAt(time, gate) + tries * tuning.TIMER_MS;
    return {
      name: `${name} ${tries}`,
      blockedUntil: (_, time) => (at(time) > time ? at(time) : undefined),
      holdOf: (_, time) => this.explain(gate ?? this.meter, time, at(time)),
    };
  }

  charge(_: Cost, at: number, trial?: Trial): Permit {
    if (this.isTroubled && this.isForgotten(at))
      for (const gate of this.gates) if (gate.standing(at)) gate.forget(at);
    const start = this.meter.start(at, !trial?.attempt, trial?.route);
    const {gate, index} = refusedOf(trial) ?? {};
    // One task is one witness, however often in a row it is refused.
    const retry = gate && {gate, start: gate.start(at, index !== gate.starts)};
    return {sibling: undefined, ended: (...how) => this.ended({start, trial, retry}, ...how)};
  }

  forgottenAt(): number {
    return this.isTroubled ? this.quietAt : -Infinity;
  }

  describe(time: number, key: Key | null): PaceReport {
    const {slots, rate, starts} = this.meter;
    const outage = this.isForgotten(time) ? undefined : this.meter.standing(time);
    const most = starts > 0 ? Math.floor(slots.at(time)) : tuning.FIRST_CONCURRENCY;
    const isHolding = outage !== undefined && time < this.givesUpAt(time);
    const snapshot = {
      // JSON has no Infinity.
      concurrency: isHolding ? 1 : Math.min(most, this.host.concurrency(), Number.MAX_SAFE_INTEGER),
      perSecond: rate.at(time) < Infinity ? rate.at(time) * 1000 : null,
      ...(outage && {outageMs: Math.round(time - outage.at)}),
      key,
    };
    return {snapshot, cause: this.cause};
  }

  private get cause(): string {
    return this.latest ? this.options.describe(this.latest.error) : 'it starts with a few at once';
  }

  private get gates(): Gate[] {
    return [this.meter, ...this.retryGates.values()];
  }

  private get quietAt(): number {
    const times = [this.meter.lastEndAt, ...this.gates.map(gate => gate.heldUntil)];
    return Math.max(...times) + tuning.FORGET_MS;
  }

  private explain(gate: Gate, time: number, opensAt: number): Obstacle | undefined {
    if (opensAt <= time) return undefined;
    const {until, ...own} = gate.holdAt(time);
    // While nothing gets through, that is what retries wait for too, unless they were told to wait.
    const isShared = own.reason !== 'retryAfter' && this.meter.standing(time) !== undefined;
    const hold = isShared ? this.meter.holdAt(time) : own;
    return {...hold, cause: this.cause, until: until && Math.min(until, opensAt)};
  }

  private isForgotten(time: number): boolean {
    return time > this.quietAt && this.meter.running + this.host.waiting() === 0;
  }

  /** When the outage that is going on is no longer waited out. */
  private givesUpAt(time: number): number {
    const overload = this.meter.standing(time);
    if (overload === undefined) return Infinity;
    const isThere = this.hasMetLimit || this.meter.passedAt > -Infinity;
    const ms = isThere ? tuning.PATIENCE_MS : tuning.SHORT_PATIENCE_MS;
    const {giveUpMs} = this.options;
    return giveUpMs === undefined ? overload.patientFrom + ms : overload.at + giveUpMs;
  }

  /** When retries that have failed since then are no longer held. While others get through, those may be in their way. */
  private givesUpOnRetriesAt(time: number, since: number, gate: Gate): number {
    const inOutage = this.givesUpAt(time);
    if (inOutage < Infinity) return inOutage;
    const {passedAt} = this.meter;
    const mostMs = this.options.giveUpMs ?? tuning.PATIENCE_MS;
    const ms = this.hasMetLimit ? tuning.LAST_WAIT_MS : tuning.SHORT_PATIENCE_MS;
    // A caller that makes one call at a time has no second witness to an outage.
    const isHopeful = this.hasRetryPassed || (this.hasSucceeded && passedAt <= since);
    const endsAt = Math.max(since, passedAt) + (isHopeful ? mostMs : Math.min(mostMs, ms));
    // In the end each task that gets through lets one of them go, so that they cannot pile up.
    return passedAt <= gate.lastStartAt ? endsAt : Math.min(endsAt, since + mostMs);
  }

  private opensAt(time: number): number {
    return Math.min(this.meter.opensAt, this.givesUpAt(time));
  }

  private retryOpensAt(time: number, gate: Gate | undefined): number {
    const at = this.meter.isProbing ? this.opensAt(time) : -Infinity;
    if (gate === undefined) return at;
    const since = gate.failingSince ?? Infinity;
    return Math.max(at, Math.min(gate.opensAt, this.givesUpOnRetriesAt(time, since, gate)));
  }

  /** Returns the least delay before the task's retry. */
  private ended(admission: Admission, ending: Ending, error: unknown, time: number): number {
    const {start, trial, retry} = admission;
    const isLatest = this.meter.passedAt <= (refusedOf(trial)?.since ?? Infinity);
    if (ending === 'failed' && this.hasSucceeded && isLatest) this.options.onSuddenError?.(error);
    this.meter.ended(start, time);
    retry?.gate.ended(retry.start, time);
    if (ending === 'aborted') return 0;
    if (ending === 'timedOut')
      return this.refused(admission, {kind: 'timeout', hintMs: 0, error}, time);
    const refusal = ending === 'failed' ? this.options.refusalOf(error) : undefined;
    if (refusal !== undefined) return this.refused(admission, refusal, time);
    // An error of the task's own shows as well as a success does that the other side is up.
    if (start.at >= this.givesUpAt(start.at)) for (const gate of this.gates) gate.forget(time);
    this.meter.passed(start, time);
    retry?.gate.passed(retry.start, time);
    if (this.toAcquit > 0 && --this.toAcquit === 0)
      for (const gate of this.retryGates.values()) gate.forget(time);
    this.hasSucceeded ||= ending === 'succeeded';
    this.hasRetryPassed ||= !start.isWitness;
    return 0;
  }

  private refused({start, trial, retry}: Admission, refusal: Refusal, time: number): number {
    const {kind, hintMs} = (this.latest = refusal);
    this.hasMetLimit ||= kind === 'limit' || kind === 'timeout';
    const reason = hintMs > 0 ? 'retryAfter' : 'retryDelay';
    const why = {reason, cause: this.cause};
    if (this.meter.refused(start, refusal, time) && hintMs > 0)
      this.host.pauseFor(hintMs, {...why, since: this.meter.holdAt(time).since});
    if (trial === undefined) return hintMs;
    const since = refusedOf(trial)?.since ?? start.at;
    // Retries that take long to fail, or ask for long waits, have gates of their own, or they would hold up the rest.
    const name = kind === 'timeout' ? kind : hintMs > tuning.LONG_WAIT_MS ? 'long hint' : 'other';
    const gate = this.retryGates.get(name) ?? new Gate(false);
    this.retryGates.set(name, gate);
    const laterRetries = (trial.policy?.retries ?? 0) - trial.attempt;
    const inOutage = this.meter.standing(time) !== undefined;
    const isEarly =
      !inOutage && name === 'other' && trial.attempt === 1 && laterRetries >= tuning.PLENTY;
    const index = retry?.gate === gate ? retry.start.index : undefined;
    trial.refused = isEarly ? {since} : {since, gate, name, index};
    trial.delay = {...why, until: undefined};
    if (retry?.gate.refused(retry.start, refusal, time))
      this.toAcquit = inOutage ? tuning.RECENT : 0;
    if (time >= this.givesUpAt(time))
      return this.options.giveUpMs === undefined ? hintMs : Infinity;
    // A task's last retries are the furthest apart. Until one has helped, they are not waited for past the patience.
    const lastMs = Math.min(tuning.LAST_WAIT_MS, (trial.policy?.maxRetryTime ?? Infinity) / 4);
    const waitMs = Math.min(lastMs / 2 ** laterRetries, tuning.WAIT_GROWTH * (time - since));
    const from = this.hasRetryPassed ? time : (gate.failingSince ?? since);
    const mostMs = this.givesUpOnRetriesAt(time, from, gate) - time;
    return Math.max(hintMs, Math.min(waitMs * (1 + tuning.JITTER * Math.random()), mostMs));
  }
}
