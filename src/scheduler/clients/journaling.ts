// A feeder's side of a journal: which values are replayed, and how a result gets on record.
// Invariant: a result that cannot be recorded is never retried or skipped, since more would be paid for and lost.

import {TimeSlice} from '../../host/time-slice.js';
import {checkFunction, checkString, wrongType} from '../../support/check.js';
import type {Task} from '../engine/task.js';
import type {Journal, Key} from '../types.js';

/** One stage's records. Each method throws a `JournalError` if the journal cannot go on. */
export interface Recorder {
  read(id: unknown): {result: unknown} | undefined;
  /** Returns the result as it will be read back. */
  write(id: unknown, result: unknown): unknown;
  /** Keeps the journal from closing. */
  hold(): void;
  release(): void;
}

/** How the core reaches a journal without importing it. */
export const RECORDER: unique symbol = Symbol.for('superqueue.recorder');

export function readJournal(options: {
  journal?: Journal | undefined;
  name?: unknown;
  id?: unknown;
}): Recorder | undefined {
  const journal = options.journal as {[RECORDER]?(name: string): Recorder} | null | undefined;
  if (journal === undefined) return undefined;
  if (!journal?.[RECORDER]) throw wrongType('journal', 'what openJournal() resolves to', journal);
  checkFunction('id', options.id);
  return journal[RECORDER](checkString('name', options.name));
}

export class Journaling {
  replayed = 0;
  /** The first error of the journal. */
  failure: unknown = undefined;
  /** Replays pass no engine, so they share the event loop by themselves. */
  readonly slice: TimeSlice;
  /** The tasks that have started, and hold the journal open. */
  private readonly holders = new Set<Task>();

  /** `giveUp` ends a task without a retry. */
  constructor(
    private readonly recorder: Recorder,
    resume: () => void,
    private readonly giveUp: (task: Task, error: unknown) => void,
  ) {
    this.slice = new TimeSlice(resume);
  }

  replay(id: unknown): {result: unknown} | undefined {
    const record = this.recorder.read(id);
    if (record === undefined) return undefined;
    this.replayed++;
    this.slice.tick();
    return record;
  }

  /** `call` does the attempt, and `keep` says what of its result is worth recording. */
  async attempt(
    task: Task,
    id: Key,
    call: () => unknown,
    keep: (result: unknown) => unknown,
  ): Promise<unknown> {
    const {recorder} = this;
    try {
      // An attempt that timed out may have succeeded since.
      const record = this.holders.has(task) ? recorder.read(id) : recorder.hold();
      if (record) return record.result;
      this.holders.add(task);
    } catch (error) {
      return this.fail(task, error);
    }
    const result = keep(await call());
    try {
      return recorder.write(id, result);
    } catch (error) {
      return this.fail(task, error);
    }
  }

  settled(task: Task): void {
    if (this.holders.delete(task)) this.recorder.release();
  }

  private fail(task: Task, error: unknown): void {
    this.giveUp(task, (this.failure ??= error));
  }
}
