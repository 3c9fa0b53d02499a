// The one interface behind which stands everything that can delay a start.
// Invariant: asking a limit spends nothing, so a start is charged to all of its limits or to none.

import type {Cost, Key, PaceSnapshot, TaskDefaults} from '../types.js';

export interface Limit {
  /** Why a task of this cost cannot start however long it waits, if so. */
  refusal?(cost: Cost): unknown;
  /**
   * `undefined` if a task of this cost may start at `time`, otherwise when to ask again. A limit
   * that cannot tell, as when its answer arrives later, says `Infinity` and calls `wake`.
   */
  blockedUntil(cost: Cost, time: number): number | undefined;
  /** Counts an attempt that starts. A limit that wants to hear more of it returns a permit. */
  charge?(cost: Cost, time: number, trial: Trial | undefined): Permit | undefined;
  /** Where this retry has to wait its turn, without holding up the other tasks. */
  asideFor?(trial: Trial): Aside;
  /** One of its tasks has moved or ended. */
  changed?(): void;
  /** It has something to show in a snapshot. */
  readonly isTroubled?: boolean;
  /** The scheduler has been paused for this long. */
  paused?(ms: number): void;
  /** No task waits any more. */
  rest?(): void;
  /** For a limit of a key that is not in use: when it will be as good as new. */
  forgottenAt?(): number;
}

/** What a limit may know of a task that has options. */
export interface Trial {
  /** The attempts started so far. */
  readonly attempt: number;
  readonly policy: TaskDefaults | undefined;
  /** The pace's own. */
  refused?: unknown;
}

/** A place in which some of a limit's tasks wait. */
export interface Aside {
  holdsBack(): boolean;
  /** Has its tasks looked at again. */
  reopen(): void;
}

/** What a limit may ask of the scheduler, or of the key, that it belongs to. */
export interface LimitHost {
  now(): number;
  /** The limit may allow more than it did. Tasks start in a later microtask. */
  wake(): void;
  pauseFor(ms: number): void;
  /** `opensAt` gives a time that has passed if its tasks may start, and otherwise when to ask again. */
  aside(opensAt: (time: number) => number): Aside;
  /** The most attempts that can run, whatever the limits say. */
  concurrency(): number;
  /** The scheduler's tasks that wait. */
  waiting(): number;
}

/** The inside of a `Budget`: it makes a limit for each scheduler that is given it. */
export interface LimitFactory<L extends Limit = Limit> {
  create(host: LimitHost): L;
}

/** The inside of a `Pace`. */
export interface PaceFactory<Learner extends Limit = Limit> extends LimitFactory<Learner> {
  readonly perKey: boolean;
  describe(
    learners: Iterable<[Key | undefined, Learner]>,
    concurrency: number,
    time: number,
  ): PaceReport;
}

export interface PaceReport {
  readonly snapshot: PaceSnapshot;
  /** The latest of an outage. */
  readonly error?: unknown;
}

/** What one attempt holds of one limit, and through which the limit hears how it goes. */
export interface Permit {
  /** The attempt's permit from its next limit. */
  sibling: Permit | undefined;
  /** The attempt is not going to run after all, and has been reported as `aborted`. */
  refund?(): void;
  /** Its function has returned, though perhaps only a promise. */
  called?(time: number): void;
  /** Throws if `setCost` could not take this cost. */
  checkCost?(cost: Cost): void;
  setCost?(cost: Cost): void;
  /** `error` goes with `failed` and `timedOut`. What this throws replaces it. Returns the least delay before a retry, which is `Infinity` if there is to be none. */
  ended?(ending: Ending, error: unknown, time: number): number | undefined;
}

export type Ending = 'succeeded' | 'failed' | 'timedOut' | 'aborted';
