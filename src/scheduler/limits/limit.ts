// The one interface behind which stands everything that can delay a start.
// Invariant: asking a limit spends nothing, so a start is charged to all of its limits or to none.

/** What a limit knows of a task. */
export type Cost = number;

export interface Limit {
  /** Why a task of this cost cannot start however long it waits, if so. */
  refusal?(cost: Cost): unknown;
  /**
   * `undefined` if a task of this cost may start at `time`, otherwise when to ask again. A limit
   * that cannot tell, as when its answer arrives later, says `Infinity` and calls `wake`.
   */
  blockedUntil(cost: Cost, time: number): number | undefined;
  /** Counts an attempt that starts. A limit that wants to hear more of it returns a permit. */
  charge?(cost: Cost, time: number): Permit | undefined;
  /** No task waits any more. */
  rest?(): void;
}

/** What one attempt holds of one limit, and through which the limit hears how it goes. */
export interface Permit {
  /** The attempt's permit from its next limit. */
  sibling: Permit | undefined;
  /** The attempt is not going to run after all, and has been reported as `aborted`. */
  refund(): void;
  /** Its function has returned, though perhaps only a promise. */
  called?(time: number): void;
  /** `error` goes with `failed` and `timedOut`. */
  ended?(ending: Ending, error: unknown, time: number): void;
}

export type Ending = 'succeeded' | 'failed' | 'timedOut' | 'aborted';
