import {LazySignal} from '../../host/signals.js';
import type {TaskContext} from '../types.js';

/** The argument of one attempt. Its statics are for the library, so tasks do not find them. */
export class Attempt implements TaskContext {
  #signal: LazySignal | undefined;

  constructor(readonly attempt: number) {}

  get signal(): AbortSignal {
    return (this.#signal ??= new LazySignal()).signal;
  }

  get [Symbol.toStringTag](): string {
    return 'TaskContext';
  }

  static aborted(context: Attempt): {reason: unknown} | undefined {
    return context.#signal?.aborted;
  }

  static abort(context: Attempt, reason: unknown): void {
    (context.#signal ??= new LazySignal()).abort(reason);
  }
}
