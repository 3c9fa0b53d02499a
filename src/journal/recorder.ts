// One stage's side of a journal: which values are replayed, and how a result gets on record.
// Invariants: a result is committed before anyone gets it, and none that was cut short is. One that cannot
// be recorded is never retried or skipped, since more would be paid for and lost.

import {define} from '../codec/kinds.js';
import {Attempt, type Recorded, type Recorder, type Task} from '../scheduler/index.js';
import {show} from '../support/check.js';
import {defer} from '../support/promises.js';
import {JournalError} from './error.js';
import {decode, encode, encodeId} from './row.js';
import type {Store} from './store.js';

export class StageRecorder implements Recorder {
  replayed = 0;

  constructor(
    private readonly store: Store,
    private readonly name: string,
  ) {}

  checkAfter(upstream: readonly Recorder[]): void {
    const {name, store} = this;
    const isSame = (other: StageRecorder): boolean =>
      other.name === name && other.store.place === store.place;
    if (!(upstream as StageRecorder[]).some(isSame)) return;
    throw new TypeError(
      `An earlier stage records in this journal under the name ${show(name)}, so this one would skip its work. Give it another \`name\`.`,
    );
  }

  isFailure(error: unknown): boolean {
    return error instanceof JournalError;
  }

  replay(id: unknown): {result: unknown} | undefined {
    const row = this.store.forNewWork().peek(this.name, encodeId(id));
    if (row === undefined) return undefined;
    this.replayed++;
    return {result: decode(row, this.name, id)};
  }

  async attempt<T>(feeder: Recorded<T>, task: Task<T, number>, context: Attempt): Promise<unknown> {
    const {store, name} = this;
    const {engine, owner} = feeder;
    const {id} = task.details!;
    const key = encodeId(id);
    const flight = `${name}\0${key}`;
    const isCurrent = (): boolean =>
      task.state === 'running' && task.details!.attempt === context.attempt;
    const giveUp = (error: unknown): void => engine.drop(task, 'refused', error);
    const switchTimeout = (isOn: boolean): void =>
      void (isCurrent() && engine.resetTimeout(task, isOn));
    let row;
    try {
      // A value of the same id, or an attempt that timed out, may have succeeded since the task was made.
      for (let wait; (wait = store.flights.get(flight) ?? store.forNewWork().select(name, key));) {
        if (!(wait instanceof Promise)) return decode(wait, name, id);
        await null; // The engine sets the timer after this call.
        switchTimeout(false);
        row = await wait;
        if (row) return decode(row, name, id);
        if (!isCurrent()) return undefined;
        if (feeder.hasStopped && !store.flights.has(flight)) {
          row = await store.forResults().select(name, key);
          return row ? decode(row, name, id) : engine.drop(task, 'aborted', feeder.stopError);
        }
        switchTimeout(true);
      }
    } catch (error) {
      return giveUp(error);
    }

    const landed = defer();
    const end = (): void => {
      if (store.flights.get(flight) === landed.promise) store.flights.delete(flight);
      landed.resolve();
    };
    store.flights.set(flight, landed.promise);
    // Nobody waits for an attempt that has been given up on. If it still succeeds, that is recorded.
    Attempt.onAbort(context, () => isCurrent() || end());
    try {
      const given = await owner.call(task.input, task.tag, context);
      if (Attempt.isCutShort(context)) throw Attempt.aborted(context)!.reason;
      const result = owner.keep(given);
      switchTimeout(false);
      try {
        const stored = store.forResults().insert(name, key, encode(result, name, id));
        return decode(stored instanceof Promise ? await stored : stored, name, id);
      } catch (error) {
        // Not enumerable, so that logging the error does not print megabytes.
        define(error as JournalError, 'result', given, false);
        return giveUp(error);
      }
    } finally {
      end();
    }
  }
}
