// One stage's side of a journal: which values are replayed, and how a result gets on record.
// Invariant: a result that cannot be recorded is never retried or skipped, since more would be paid for and lost.

import type {Attempt, Engine, Recorder, Task} from '../scheduler/index.js';

export interface Records {
  read(id: unknown): {result: unknown} | undefined;
  write(id: unknown, result: unknown): unknown;
  hold(): void;
  release(): void;
}

export class StageRecorder implements Recorder {
  replayed = 0;
  failure: unknown = undefined;

  constructor(private readonly records: Records) {}

  replay(id: unknown): {result: unknown} | undefined {
    const record = this.records.read(id);
    if (record !== undefined) this.replayed++;
    return record;
  }

  async attempt(
    engine: Engine,
    task: Task,
    context: Attempt,
    call: () => unknown,
    keep: (result: unknown) => unknown,
  ): Promise<unknown> {
    const {records} = this;
    const id = task.details!.id;
    const giveUp = (error: unknown): void => engine.drop(task, 'refused', (this.failure ??= error));
    try {
      // An attempt that timed out may have succeeded since.
      const record = context.attempt > 1 ? records.read(id) : undefined;
      if (record) return record.result;
      records.hold();
    } catch (error) {
      return giveUp(error);
    }
    try {
      const result = keep(await call());
      try {
        return records.write(id, result);
      } catch (error) {
        return giveUp(error);
      }
    } finally {
      records.release();
    }
  }
}
