// How a feeder reaches a journal without the core importing it.

import {checkFunction, checkString, wrongType} from '../../support/check.js';
import type {Attempt} from '../engine/attempt.js';
import type {Engine} from '../engine/engine.js';
import type {Task} from '../engine/task.js';

/** A feeder, as far as recording goes. */
export interface Recorded<T> {
  readonly engine: Engine;
  readonly owner: {
    call(value: T, index: number, context: Attempt): unknown;
    keep(result: unknown): unknown;
  };
  readonly hasStopped: boolean;
  readonly stopError: Error | undefined;
}

/** One stage's records. */
export interface Recorder {
  readonly replayed: number;
  /** Throws if one of these, which are upstream, has the same records. */
  checkAfter(upstream: readonly Recorder[]): void;
  /** Throws a `JournalError` if the journal cannot go on. */
  replay(id: unknown): {result: unknown} | undefined;
  attempt<T>(feeder: Recorded<T>, task: Task<T, number>, context: Attempt): Promise<unknown>;
  /** Whether it has refused a task with this error. */
  isFailure(error: unknown): boolean;
}

export const RECORDER: unique symbol = Symbol.for('superqueue.recorder');
/** A queue's method for the recorders of the stages that lead to it. */
export const RECORDERS: unique symbol = Symbol.for('superqueue.recorders');

export const recordersOf = (source: unknown): Recorder[] =>
  (source as {[RECORDERS]?(): Recorder[]} | null | undefined)?.[RECORDERS]?.() ?? [];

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
