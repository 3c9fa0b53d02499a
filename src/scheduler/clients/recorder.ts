// How a feeder reaches a journal without the core importing it.

import {checkFunction, checkString, wrongType} from '../../support/check.js';
import type {Attempt} from '../engine/attempt.js';
import type {Engine} from '../engine/engine.js';
import type {Task} from '../engine/task.js';

/** One stage's records. */
export interface Recorder {
  readonly replayed: number;
  /** The journal's first error, with which tasks are refused. */
  readonly failure: unknown;
  /** Throws a `JournalError` if the journal cannot go on. */
  replay(id: unknown): {result: unknown} | undefined;
  /** `call` does the attempt, and `keep` says what of its result is worth recording. */
  attempt(
    engine: Engine,
    task: Task,
    context: Attempt,
    call: () => unknown,
    keep: (result: unknown) => unknown,
  ): Promise<unknown>;
}

export const RECORDER: unique symbol = Symbol.for('superqueue.recorder');

export function readJournal(options: {
  journal?: unknown;
  name?: unknown;
  id?: unknown;
}): Recorder | undefined {
  const journal = options.journal as {[RECORDER]?(name: string): Recorder} | null | undefined;
  if (journal === undefined) return undefined;
  if (!journal?.[RECORDER]) throw wrongType('journal', 'what openJournal() resolves to', journal);
  checkFunction('id', options.id);
  return journal[RECORDER](checkString('name', options.name));
}
