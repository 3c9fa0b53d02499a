// What the limits ask of a pace, which the core does not import.

import type {Key, PaceSnapshot} from '../types.js';
import type {Limit, LimitHost, Part, Trial} from './limit.js';

/** The pace of one scheduler or key. */
export interface Learner extends Limit {
  /** The part of it that this task meets and others do not. Tasks wait for that aside, and hold up nobody. */
  partFor(trial: Trial): Part | undefined;
  /** It has something to show in a snapshot. */
  readonly isTroubled: boolean;
  describe(time: number, key: Key | null): PaceReport;
}

/** The inside of a `Pace`. */
export interface PaceFactory<L extends Learner = Learner> {
  readonly perKey: boolean;
  /** For a `map` without a scheduler, which does not import it. */
  readonly Limiter: unknown;
  readonly create: (host: LimitHost) => L;
  /** Makes the limit that stands beside each learner. */
  readonly createListener: ((host: LimitHost) => Limit) | undefined;
}

export interface PaceReport {
  readonly snapshot: PaceSnapshot;
  /** The latest refusal, as a hold would give it. */
  readonly cause: string;
}

/** By the longer outage, then the lower rate, then the fewer slots. */
const isSlower = (a: PaceSnapshot, b: PaceSnapshot): boolean =>
  ((b.outageMs ?? -1) - (a.outageMs ?? -1) ||
    (a.perSecond ?? Infinity) - (b.perSecond ?? Infinity) ||
    a.concurrency - b.concurrency) < 0;

export const slowest = (reports: PaceReport[]): PaceReport =>
  reports.reduce((a, b) => (isSlower(b.snapshot, a.snapshot) ? b : a));
