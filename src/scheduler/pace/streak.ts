// A run of failures with no success after its first. It is an outage once different tasks have had a
// part in it.

import type {Start} from './meter.js';
import {type Kind, lastingGap} from './rules.js';
import {HOLD_MS, OUTAGE_FAILURES, REMEMBERED_MS, UNPROVEN_HOLD_MS} from './tuning.js';

export class Streak {
  /** The tasks that have failed in it, other than those that fail while others get through. */
  witnesses = 0;
  /** The latest. */
  error: unknown = undefined;
  private failures = 0;
  /** The retries that its tasks have left, but for the last of each, which is for when the hold is over. */
  private spare = 0;
  private has429 = false;
  private forgottenAt = -Infinity;

  /** `wasUp` if anything has ever succeeded. */
  constructor(
    readonly first: Start,
    private readonly wasUp: boolean,
    private readonly giveUpMs: number | undefined,
  ) {}

  get isOutage(): boolean {
    return this.witnesses > 1;
  }

  /** Until when tasks are held back. */
  get holdEndsAt(): number {
    if (!this.isOutage) return Infinity;
    return (
      this.first.at + (this.giveUpMs ?? (this.wasUp || this.has429 ? HOLD_MS : UNPROVEN_HOLD_MS))
    );
  }

  /** Nothing has been tried for so long that the other side may well be back. */
  isStale(time: number): boolean {
    return time > this.forgottenAt;
  }

  /** The attempts up to this index that have not failed. */
  othersUpTo(index: number): number {
    return index - this.first.index + 1 - this.failures;
  }

  isProofUpTo(index: number): boolean {
    return this.isOutage && this.failures >= OUTAGE_FAILURES && this.othersUpTo(index) <= 0;
  }

  add({trial, failedAs, isSuspect}: Start, kind: Kind, error: unknown): void {
    const isNew = failedAs < this.first.index;
    this.spare += isNew ? Math.max(0, (trial?.policy?.retries ?? 0) - (trial?.attempt ?? 1)) : -1;
    if (isNew && !isSuspect) this.witnesses++;
    this.failures++;
    this.has429 ||= kind === 'limit';
    this.error = error;
  }

  /** No news is expected before this time. */
  expectAt(time: number): void {
    this.forgottenAt = Math.max(this.forgottenAt, time + REMEMBERED_MS);
  }

  /** When the next retry may go, so that the retries last as long as the hold. */
  nextRetryAt(time: number): number {
    const {at} = this.first;
    return this.isOutage
      ? time + lastingGap(time - at, this.holdEndsAt - at, Math.max(this.spare, 0) + 1)
      : time;
  }
}
