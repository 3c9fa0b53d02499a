// The one interface behind which stands everything that can delay a start.
// Invariant: asking a limit spends nothing, so a start is charged to all of its limits or to none.

import type {Cost, TaskDefaults} from '../types.js';

/** Of several, the one that is known to last longest. */
export const longest = (...holds: (Obstacle | undefined)[]): Obstacle | undefined =>
  holds.reduce(
    (a, b) => (b && (!a || (b.until ?? -Infinity) > (a.until ?? -Infinity)) ? b : a),
    undefined,
  );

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
  /** What holds a task of this cost at `time`, if anything does. It changes nothing. */
  holdOf?(cost: Cost, time: number): Obstacle | undefined;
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
  /** Why it waits before its retry, in the words of a limit that has heard the error. */
  delay?: Obstacle | undefined;
  /** What it asks for, to a limit that tells requests apart. */
  readonly route?: unknown;
}

/** Tasks whose parts have one name are treated alike. */
export interface Part extends Required<Pick<Limit, 'blockedUntil' | 'holdOf'>> {
  readonly name: string;
}

/** Why a limit holds tasks back. */
export interface Obstacle {
  readonly reason: string;
  /** One line for a person, with nothing in it that a server or a request has chosen freely. */
  readonly cause: string;
  /** No task starts before this time, if that is known. */
  readonly until: number | undefined;
  /** When it began, if the limit knows better than its group. */
  readonly since?: number | undefined;
}

/** What a limit may ask of the scheduler, or of the key, that it belongs to. */
export interface LimitHost {
  now(): number;
  /** The limit may allow more than it did. Tasks start in a later microtask. */
  wake(): void;
  pauseFor(ms: number, why: Omit<Obstacle, 'until'>): void;
  /** The most attempts that can run, whatever the limits say. */
  concurrency(): number;
  /** The scheduler's tasks that wait. */
  waiting(): number;
}

/** The inside of a `Budget`: it makes a limit for each scheduler that is given it. */
export interface LimitFactory {
  create(host: LimitHost): Limit;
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
