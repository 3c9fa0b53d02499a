// What a pace measures of the attempts that it lets through. It decides nothing.

import type {Trial} from '../limits/limit.js';
import type {Cost} from '../types.js';
import * as tuning from './tuning.js';

/** An attempt as it started. */
export interface Start {
  /** From 1. */
  readonly index: number;
  readonly at: number;
  readonly cost: Cost;
  /** When the other side began to answer, if the attempt goes on after that. */
  answeredAt?: number;
  /** The attempts that ran, itself included, and how many of them started in the same instant. */
  readonly among: number;
  readonly peers: number;
  readonly trial: Trial | undefined;
  /** The `index` of its task's last failure, or 0. */
  readonly failedAs: number;
  /** A task is evidence once, and this is that attempt. */
  readonly isFresh: boolean;
  /** Its task has failed, and others have got through since. */
  readonly isSuspect: boolean;
  /** What it counts for as evidence, and the sum of that over all starts so far. */
  readonly weight: number;
  readonly nth: number;
}

export class Meter {
  running = 0;
  starts = 0;
  nth = 0;
  lastStartAt = -Infinity;
  lastEndAt = -Infinity;
  /** The highest `index` that has got through. */
  newestPassed = 0;
  /** The failures of later attempts than that, since anything last got through. */
  failuresInARow = 0;
  /** The most calls that were under way at a recent success. */
  mostAccepted = 0;
  latency: {mean: number; lowest: number; samples: number} | undefined = undefined;
  private nextMost = 0;
  private successes = 0;
  private peers = 0;
  private newestFresh = 0;
  private excusedUpTo = 0;
  /** The part of recent retries that got through. */
  private passing = 0;
  private refusalMs: number | undefined = undefined;

  /** A call that has not been refused in this time was accepted. */
  get acceptMs(): number {
    return this.refusalMs === undefined
      ? tuning.FIRST_ACCEPT_MS
      : 2 * this.refusalMs + tuning.ACCEPT_SLACK_MS;
  }

  /** From 0 to 1: how far the failure of a retry says something about the other side, and not about its task. */
  get trustInRetries(): number {
    return Math.min(1, this.passing / tuning.TRUSTED_PASSING) ** 2;
  }

  start(at: number, cost: Cost, trial: Trial | undefined): Start {
    const index = ++this.starts;
    const failedAs = trial?.failedAs ?? 0;
    const isFresh =
      failedAs === 0 || (failedAs <= this.excusedUpTo && trial!.attempt <= tuning.EXCUSED_ATTEMPTS);
    if (isFresh) this.newestFresh = index;
    const weight =
      this.newestFresh > failedAs + tuning.FRESH_LAG && !isFresh
        ? tuning.RETRY_WEIGHT ** trial!.attempt
        : 1;
    this.peers =
      at - this.lastStartAt < tuning.TOGETHER_MS ? Math.min(this.peers + 1, this.running) : 0;
    this.lastStartAt = at;
    const isSuspect = failedAs > 0 && trial!.firstFailedAs! < this.newestPassed;
    const {peers} = this;
    return {
      index,
      at,
      cost,
      among: ++this.running,
      peers,
      trial,
      failedAs,
      isFresh,
      isSuspect,
      weight,
      nth: (this.nth += weight),
    };
  }

  ended(time: number): void {
    this.running--;
    this.lastEndAt = time;
  }

  /** The other side has taken it, whether or not it has ended. */
  passed(start: Start): void {
    this.newestPassed = Math.max(this.newestPassed, start.index);
    this.failuresInARow = 0;
  }

  succeeded(start: Start, ms: number): void {
    if (start.failedAs > 0) this.passing += (1 - this.passing) / tuning.RETRY_MEMORY;
    // Those that ran at its start may have been refusals on their way.
    const among = Math.min(start.among, this.running + 1);
    this.mostAccepted = Math.max(this.mostAccepted, among);
    this.nextMost = Math.max(this.nextMost, among);
    if (++this.successes > Math.max(tuning.SUCCESS_MEMORY, this.running)) {
      this.mostAccepted = this.nextMost;
      this.nextMost = this.successes = 0;
    }
    const latency = (this.latency ??= {mean: ms, lowest: ms, samples: 0});
    latency.mean += (ms - latency.mean) / Math.min(++latency.samples, tuning.SUCCESS_MEMORY);
    latency.lowest = Math.min(latency.lowest, latency.mean);
  }

  failed({trial, index}: Start): void {
    if (index > this.newestPassed) this.failuresInARow++;
    if (trial === undefined) return;
    trial.failedAs = index;
    trial.firstFailedAs ||= index;
  }

  retryFailed(): void {
    this.passing -= this.passing / tuning.RETRY_MEMORY;
  }

  /** Quick to rise and slow to fall. */
  refused(ms: number): void {
    const before = this.refusalMs ?? ms;
    this.refusalMs = Math.max(ms, before + (ms - before) / tuning.REFUSAL_MEMORY);
  }

  /** What was accepted before a cut says nothing of the limit after it. */
  reopened(isCut: boolean, explainsFailures: boolean): void {
    this.excusedUpTo = explainsFailures ? this.starts : 0;
    if (isCut) this.mostAccepted = this.nextMost = this.successes = 0;
  }
}
